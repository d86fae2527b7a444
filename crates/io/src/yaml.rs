//! The only module that knows the YAML library, which is no longer maintained. The rest sees JSON values.

use std::path::Path;

use anyhow::{Result, anyhow};
use serde_json::{Map, Value};

pub fn read(path: &Path) -> Result<Value> {
    parse(&crate::text::read(path)?).map_err(|error| anyhow!("{} is not valid YAML: {error}", path.display()))
}

pub fn parse(text: &str) -> Result<Value> {
    let mut value: serde_yaml::Value = serde_yaml::from_str(text).map_err(|error| match text.contains('\t') {
        true => anyhow!("{error}; indent with spaces, not tabs"),
        false => error.into(),
    })?;
    value.apply_merge()?;
    Ok(serde_json::to_value(value)?)
}

pub(crate) fn to_string(value: &Value) -> Result<String> {
    Ok(serde_yaml::to_string(value)?)
}

/// Each value that is not itself a map, under its keys joined with dots.
pub fn flatten(map: &Map<String, Value>) -> Vec<(String, Value)> {
    let leaves = |(key, value): (&String, &Value)| match value {
        Value::Object(inner) => {
            flatten(inner).into_iter().map(|(rest, leaf)| (format!("{key}.{rest}"), leaf)).collect()
        }
        leaf => vec![(key.clone(), leaf.clone())],
    };
    map.iter().flat_map(leaves).collect()
}
