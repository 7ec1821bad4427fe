//! The parameters behind an engine's name, such as `node=256,merge=0.25`.

use crate::error::{Error, Result};

/// Shows `set` each name and value, for it to take them or say why not.
pub(super) fn set_each(
    engine: &str,
    parameters: &str,
    mut set: impl FnMut(&str, &str) -> Result<(), String>,
) -> Result<()> {
    let mut names = Vec::new();
    for parameter in parameters.split(',') {
        let (name, value) = parameter.split_once('=').unwrap_or((parameter, ""));
        set(name, value).map_err(|cause| refusal(engine, parameters, &cause))?;
        if names.contains(&name) {
            return Err(refusal(engine, parameters, "a parameter is given twice"));
        }
        names.push(name);
    }
    Ok(())
}

pub(super) fn refusal(engine: &str, parameters: &str, cause: &str) -> Error {
    Error::invalid(format!(
        "the engine {engine} cannot take {parameters:?}: {cause}"
    ))
}
