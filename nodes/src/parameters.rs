//! A node's ROS parameters, as JSON values and as Fogline's configuration.

use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use anyhow::Result;
use fogline_core::config::Config;
use r2r::indexmap::IndexMap;
use r2r::{Parameter, ParameterValue, RosParams};
use serde_json::Value;

use crate::{journal, lock};

/// The back end's parameters that the launch files set, and that are no part of the configuration.
const LAUNCH_KEYS: [&str; 2] = ["map_folder", "localize"];

pub fn all(node: &r2r::Node) -> Vec<(String, Value)> {
    lock(&node.params).iter().map(|(key, parameter)| (key.clone(), json(parameter.value.clone()))).collect()
}

pub fn own(node: &r2r::Node, key: &str) -> Value {
    lock(&node.params).get(key).map_or(Value::Null, |parameter| json(parameter.value.clone()))
}

pub fn map_folder(node: &r2r::Node) -> Result<Option<PathBuf>> {
    own(node, "map_folder").as_str().filter(|folder| !folder.is_empty()).map(journal::full_path).transpose()
}

/// Also offers it to ROS's parameter services, to list and to read.
pub fn config(node: &mut r2r::Node) -> Result<Config> {
    let mut config = Config::default();
    for (key, value) in all(node).into_iter().filter(|(key, _)| !LAUNCH_KEYS.contains(&key.as_str())) {
        fogline_io::config::set(&mut config, &key, value)?;
    }
    config.validate()?;
    let mut values = fogline_io::config::fields(&config);
    values.push(("use_sim_time".into(), (own(node, "use_sim_time") == true).into()));
    tokio::spawn(node.make_derived_parameter_handler(Arc::new(Mutex::new(ReadOnly(values))))?.0);
    Ok(config)
}

struct ReadOnly(Vec<(String, Value)>);

fn refusal(name: &str) -> r2r::Error {
    let msg =
        "Fogline reads its parameters only at the start; change the parameter file and start the node again".into();
    r2r::Error::ParameterValueConv { name: name.into(), msg }
}

impl RosParams for ReadOnly {
    fn register_parameters(
        &mut self,
        _: &str,
        _: Option<Parameter>,
        all: &mut IndexMap<String, Parameter>,
    ) -> r2r::Result<()> {
        all.extend(self.0.drain(..).map(|(key, value)| (key, Parameter::new(parameter(&value)))));
        Ok(())
    }

    /// r2r then answers from what was registered.
    fn get_parameter(&mut self, name: &str) -> r2r::Result<ParameterValue> {
        Err(refusal(name))
    }

    fn set_parameter(&mut self, name: &str, _: &ParameterValue) -> r2r::Result<()> {
        Err(refusal(name))
    }

    fn check_parameter(&self, name: &str, _: &ParameterValue) -> r2r::Result<()> {
        Err(refusal(name))
    }
}

fn parameter(value: &Value) -> ParameterValue {
    match value {
        Value::Bool(value) => ParameterValue::Bool(*value),
        Value::Number(number) => {
            number.as_i64().map_or(ParameterValue::Double(number.as_f64().unwrap_or_default()), ParameterValue::Integer)
        }
        Value::String(text) => ParameterValue::String(text.clone()),
        Value::Array(items) if items.iter().all(Value::is_string) => {
            ParameterValue::StringArray(items.iter().filter_map(Value::as_str).map(String::from).collect())
        }
        Value::Array(items) => ParameterValue::DoubleArray(items.iter().filter_map(Value::as_f64).collect()),
        _ => ParameterValue::NotSet,
    }
}

fn json(value: ParameterValue) -> Value {
    match value {
        ParameterValue::NotSet => Value::Null,
        ParameterValue::Bool(value) => value.into(),
        ParameterValue::Integer(value) => value.into(),
        ParameterValue::Double(value) => value.into(),
        ParameterValue::String(value) => value.into(),
        ParameterValue::BoolArray(values) => values.into(),
        ParameterValue::ByteArray(values) => values.into(),
        ParameterValue::IntegerArray(values) => values.into(),
        ParameterValue::DoubleArray(values) => values.into(),
        ParameterValue::StringArray(values) => values.into(),
    }
}
