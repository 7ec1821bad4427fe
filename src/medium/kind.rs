//! The choice of medium, and what it guarantees.

use std::fmt;
use std::str::FromStr;

use super::Latency;
use crate::error::Error;

/// How a pool is mapped and made durable. Any pool opens on any medium.
///
/// As text: `auto`, `dax`, `file`, `emulated`, `emulated:optane`, `emulated:pcm`,
/// `emulated:stt-ram`, `emulated:reram`, or `emulated:READ/WRITE` in nanoseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Medium {
    /// `Dax` where it is offered, `Emulated(Latency::NONE)` on tmpfs, else `File`.
    #[default]
    Auto,
    /// Persistent memory on fsdax or device DAX, with cache-line flushes. Survives power loss, if
    /// the device says that flushed lines do.
    Dax,
    /// Any ordinary file system, through a journal inside the pool. Survives power loss.
    File,
    /// The flushes of `Dax` on an ordinary shared mapping, with injected delay. Survives a crash
    /// of the process. On a disk it survives power loss only between a sync or close and the next
    /// write.
    Emulated(Latency),
}

const PROFILES: [(&str, Latency); 4] = [
    ("optane", Latency::OPTANE),
    ("pcm", Latency::PCM),
    ("stt-ram", Latency::STT_RAM),
    ("reram", Latency::RERAM),
];

impl FromStr for Medium {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let profile = |name: &str| match PROFILES.iter().find(|(known, _)| *known == name) {
            Some(&(_, latency)) => Some(latency),
            None => {
                let (read, write) = name.split_once('/')?;
                Some(Latency::new(read.parse().ok()?, write.parse().ok()?))
            }
        };
        let medium = match text {
            "auto" => Some(Self::Auto),
            "dax" => Some(Self::Dax),
            "file" => Some(Self::File),
            "emulated" => Some(Self::Emulated(Latency::NONE)),
            _ => text
                .strip_prefix("emulated:")
                .and_then(profile)
                .map(Self::Emulated),
        };
        medium.ok_or_else(|| {
            Error::invalid(format!(
                "unknown medium {text:?}; use auto, dax, file or emulated[:optane|pcm|stt-ram|reram]"
            ))
        })
    }
}

impl fmt::Display for Medium {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Auto => out.write_str("auto"),
            Self::Dax => out.write_str("dax"),
            Self::File => out.write_str("file"),
            Self::Emulated(Latency::NONE) => out.write_str("emulated"),
            Self::Emulated(latency) => match PROFILES.iter().find(|(_, known)| *known == latency) {
                Some((name, _)) => write!(out, "emulated:{name}"),
                None => write!(out, "emulated:{}/{}", latency.read_ns, latency.write_ns),
            },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_medium_round_trips_through_text() {
        for text in [
            "auto",
            "dax",
            "file",
            "emulated",
            "emulated:stt-ram",
            "emulated:7/900",
        ] {
            assert_eq!(text.parse::<Medium>().unwrap().to_string(), text);
        }
        for text in ["", "emulated:", "emulated:1/", "dax:pcm"] {
            assert!(text.parse::<Medium>().is_err());
        }
    }
}
