//! An index's gaps, with their keys as people know them.

use crate::adaptive::AdaptiveIndex;
use crate::catalogued::{Catalogued, Visit};
use crate::elf::ElfIndex;
use crate::error::Result;
use crate::loss::Loss;
use crate::types::Type;

/// Visits the sound entries of an index, and says what is missing.
pub(super) fn salvage(index: &dyn Catalogued, visit: &mut Visit) -> Result<Vec<Loss>> {
    let column = match index.as_kind::<ElfIndex>() {
        Some(elf) => elf.columns.first().cloned(),
        None => (index.as_kind::<AdaptiveIndex>()).and_then(|it| it.descriptor.column()),
    };
    let type_name = index.descriptor().info().key_type;
    // These are shown in quotes, which also suit the mere front of a key.
    let key_type = Type::from_name(&type_name).filter(|_| !["str", "[u8]"].contains(&&*type_name));
    let show = |key: &[u8]| {
        let cell = (column.as_ref()).and_then(|column| column.column_type.decode(key));
        let datum = (key_type.as_ref()).and_then(|key_type| key_type.decode(key));
        match (cell, datum, str::from_utf8(key)) {
            (Some(cell), ..) => format!("{:?}", cell.to_string()),
            (_, Some(datum), _) => without_controls(&datum.to_string()),
            (.., Ok(text)) => format!("{text:?}"),
            _ => format!("\"{}\"", key.escape_ascii()),
        }
    };
    let gaps = index.salvage(visit)?.into_iter();
    Ok(gaps.map(|gap| Loss::new(index.name(), gap, show)).collect())
}

fn without_controls(text: &str) -> String {
    let show = |character: char| match character {
        '"' | '\'' | '\\' => character.to_string(),
        _ => character.escape_debug().to_string(),
    };
    text.chars().map(show).collect()
}
