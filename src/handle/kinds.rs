//! The kinds of index that this release knows.

use crate::adaptive::Plan;
use crate::catalogued::{Blueprint, Parsed};
use crate::elf::ElfBlueprint;
use crate::map::Description;

/// Reads the fields of a catalog entry or of a dump's line.
pub(super) fn parse(fields: &[&str]) -> Parsed<Box<dyn Blueprint>> {
    match fields.first().copied() {
        Some(Description::KIND) => boxed(Description::from_fields(fields)),
        Some(ElfBlueprint::KIND) => boxed(ElfBlueprint::from_fields(fields)),
        Some(Plan::KIND) => boxed(Plan::from_fields(fields)),
        Some(kind) => Err(format!("the index kind {kind:?}")),
        None => Ok(None),
    }
}

fn boxed(parsed: Parsed<impl Blueprint + 'static>) -> Parsed<Box<dyn Blueprint>> {
    Ok(parsed?.map(|blueprint| Box::new(blueprint) as _))
}
