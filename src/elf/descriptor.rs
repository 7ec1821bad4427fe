//! What the catalog stores about an Elf: two fields, `elf` and the name.

use std::fmt;

use crate::catalogued::Parsed;
use crate::limits::MAX_NAME_BYTES;

/// The columns are stored with the tree, since they may be too many for a catalog entry.
pub(crate) struct ElfDescriptor {
    pub(super) name: String,
}

impl ElfDescriptor {
    pub const KIND: &str = "elf";
    pub const DESCRIPTION: &str = "an elf index";

    pub fn from_fields(fields: &[&str]) -> Parsed<Self> {
        Ok(match *fields {
            [_, name] if name.len() <= MAX_NAME_BYTES => Some(Self { name: name.into() }),
            _ => None,
        })
    }
}

impl fmt::Display for ElfDescriptor {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(Self::DESCRIPTION)
    }
}
