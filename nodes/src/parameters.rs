//! A node's ROS parameters, as JSON values and as Fogline's configuration.

use anyhow::Result;
use fogline_core::config::Config;
use r2r::ParameterValue;
use serde_json::Value;

pub fn all(node: &r2r::Node) -> Vec<(String, Value)> {
    let parameters = node.params.lock().unwrap_or_else(std::sync::PoisonError::into_inner);
    parameters.iter().map(|(key, parameter)| (key.clone(), json(parameter.value.clone()))).collect()
}

pub fn config(node: &r2r::Node) -> Result<Config> {
    let mut config = Config::default();
    for (key, value) in all(node) {
        fogline_io::config::set(&mut config, &key, value)?;
    }
    config.validate()?;
    Ok(config)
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
