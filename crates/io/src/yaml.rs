//! The only module that knows the YAML library, which is no longer maintained. The rest sees JSON values.

use std::path::Path;

use anyhow::{Result, anyhow};
use fogline_core::limits;
use serde_json::{Map, Value};

pub fn read(path: &Path) -> Result<Value> {
    parse(&crate::text::read_at_most(path, limits::YAML_BYTES)?)
        .map_err(|error| anyhow!("{} is not valid YAML: {error}", path.display()))
}

/// How deep brackets and dashes nest. The library's time grows with its square; it bounds nesting by indentation itself.
fn depth(text: &str) -> usize {
    let brackets = text.bytes().scan(0usize, |open, byte| {
        *open = (*open + usize::from(b"[{".contains(&byte))).saturating_sub(b"]}".contains(&byte).into());
        Some(*open)
    });
    let dashes = text.lines().map(|line| line.split_whitespace().take_while(|word| ["-", "?"].contains(word)).count());
    brackets.chain(dashes).max().unwrap_or(0)
}

fn nesting(value: &Value) -> usize {
    let inner = value.as_array().into_iter().flatten().chain(value.as_object().into_iter().flat_map(Map::values));
    inner.map(|own| 1 + nesting(own)).max().unwrap_or(0)
}

pub fn parse(text: &str) -> Result<Value> {
    limits::check(depth(text) as u128, limits::YAML_DEPTH, "levels of nesting")?;
    let mut value: serde_yaml::Value = serde_yaml::from_str(text).map_err(|error| match text.contains('\t') {
        true => anyhow!("{error}; indent with spaces, not tabs"),
        false => error.into(),
    })?;
    value.apply_merge()?;
    let value = serde_json::to_value(value)?;
    limits::check(nesting(&value) as u128, limits::YAML_DEPTH, "levels of nesting")?;
    Ok(value)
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
