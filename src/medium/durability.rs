//! What an acknowledged write survives, from what is known of the medium and the device under it.

use std::fmt;

use remanent_sys::sysfs::Persistence;

use super::Medium;

/// What a write survives once its call has returned.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Durability {
    /// Power loss, and any crash.
    PowerLoss,
    /// A crash of the process, and nothing more is known: the medium is emulated, or the device is
    /// not known to keep data without power. [`Info::durability_note`](crate::Info) says which.
    ProcessCrash,
    /// Nothing until [`Pool::sync`](crate::Pool::sync) has returned.
    Deferred,
}

impl fmt::Display for Durability {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::PowerLoss => "power loss",
            Self::ProcessCrash => "process crash",
            Self::Deferred => "deferred until sync",
        })
    }
}

/// Why a durable write on this medium and device may not survive power loss, unless it does.
pub(crate) fn caveat(medium: Medium, device: Persistence) -> Option<&'static str> {
    Some(match (medium, device) {
        (_, Persistence::Volatile) => "the pool lives in ordinary memory",
        (_, Persistence::Unstated) => {
            "the device does not state what survives power loss, and may be ordinary memory"
        }
        (Medium::Emulated(_), _) => {
            "the medium is emulated: power loss can damage the pool, except between a sync or close \
             and the next write"
        }
        (Medium::Dax, Persistence::Sync) => {
            "flushes do not reach this device's storage: power loss can damage the pool, except \
             between a sync or close by root and the next write"
        }
        (Medium::Dax, Persistence::Disk) => {
            "no persistent memory region was found behind this DAX mapping"
        }
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Latency;

    #[test]
    fn power_loss_is_promised_only_where_the_device_states_it_or_is_synced() {
        use Persistence::{Disk, Flushes, Sync, Unstated, Volatile};
        let safe = |medium| {
            let devices = [Flushes, Sync, Unstated, Volatile, Disk].into_iter();
            Vec::from_iter(devices.filter(|&device| caveat(medium, device).is_none()))
        };
        assert_eq!(safe(Medium::Dax), [Flushes]);
        assert_eq!(safe(Medium::File), [Flushes, Sync, Disk]);
        assert_eq!(safe(Medium::Emulated(Latency::NONE)), []);
    }
}
