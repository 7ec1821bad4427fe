//! The kinds of index that this release knows.

use crate::adaptive::AdaptiveDescriptor;
use crate::catalogued::{Descriptor, Parsed};
use crate::elf::ElfDescriptor;
use crate::map::MapDescriptor;

/// Reads the fields of a catalog entry or of a dump's line.
pub(super) fn parse(fields: &[&str]) -> Parsed<Box<dyn Descriptor>> {
    match fields.first().copied() {
        Some(MapDescriptor::KIND) => boxed(MapDescriptor::from_fields(fields)),
        Some(ElfDescriptor::KIND) => boxed(ElfDescriptor::from_fields(fields)),
        Some(AdaptiveDescriptor::KIND) => boxed(AdaptiveDescriptor::from_fields(fields)),
        Some(kind) => Err(format!("the index kind {kind:?}")),
        None => Ok(None),
    }
}

fn boxed(parsed: Parsed<impl Descriptor + 'static>) -> Parsed<Box<dyn Descriptor>> {
    Ok(parsed?.map(|descriptor| Box::new(descriptor) as _))
}
