//! The tests that need simulated hardware.

#[cfg(not(shuttle))]
mod adaptive;
#[cfg(not(shuttle))]
mod barriers;
#[cfg(not(shuttle))]
mod baton;
#[cfg(not(shuttle))]
mod btree;
#[cfg(not(shuttle))]
mod checkpoints;
#[cfg(not(shuttle))]
mod closing;
mod commits;
#[cfg(not(shuttle))]
mod compaction;
#[cfg(not(shuttle))]
mod devices;
#[cfg(not(shuttle))]
mod elf;
#[cfg(not(shuttle))]
mod embedded;
#[cfg(not(shuttle))]
mod failures;
#[cfg(not(shuttle))]
mod logs;
#[cfg(not(shuttle))]
mod mirror;
#[cfg(not(shuttle))]
mod nv;
#[cfg(shuttle)]
mod schedules;
#[cfg(not(shuttle))]
mod share;
#[cfg(not(shuttle))]
mod summaries;
#[cfg(shuttle)]
mod transaction_schedules;
#[cfg(not(shuttle))]
mod vlab;
#[cfg(not(shuttle))]
mod workloads;
#[cfg(not(shuttle))]
mod writeback;

use std::sync::Arc;

use fastrand::Rng;

use super::Hardware;
use super::device::Device;
use super::images::PendingWrites;
use crate::heap::{Intent, OpenConfig};
use crate::{Pool, Result};

fn open(device: &Arc<Device>, config: OpenConfig) -> Result<Pool> {
    Pool::on(device.clone(), config, Intent::OpenOrCreate)
}

fn blank(hardware: Hardware) -> Arc<Device> {
    Arc::new(Device::new(hardware, Vec::new()))
}

/// Some of what a power loss now could leave of a device that began blank; the least among them.
fn power_losses(device: &Device, hardware: Hardware, count: usize) -> Vec<Arc<Device>> {
    let mut medium = PendingWrites::new(hardware, Vec::new(), [].into());
    device
        .state()
        .events
        .iter()
        .for_each(|event| medium.apply(event));
    let mut choices = medium.choices(&mut Rng::with_seed(1), count);
    choices[0].fill(0);
    choices
        .iter()
        .map(|choice| Arc::new(Device::new(hardware, medium.image(choice))))
        .collect()
}
