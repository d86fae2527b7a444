//! The manual and the shipped parameter files against the code.

use std::collections::BTreeMap;

use fogline_io::config::fields;
use fogline_io::yaml;
use serde_json::Value;

use crate::support::*;

/// The rows of a page's tables that start with a key and a default, both in backticks.
fn documented(page: &str) -> BTreeMap<String, Value> {
    let row = |line: &str| {
        let (key, rest) = line.strip_prefix("| `")?.split_once("` | `")?;
        Some((key.to_string(), yaml::parse(rest.split_once("` |")?.0).unwrap()))
    };
    text(repository(), page).lines().filter_map(row).collect()
}

#[test]
fn the_manual_lists_every_key_with_its_default() {
    let with_mount = config("mounts.NAME.xyz=[0,0,0] radars.NAME.topic=");
    assert_eq!(documented("docs/configuration.md"), fields(&with_mount).into_iter().collect());
    assert_eq!(
        documented("docs/simulator.md"),
        fields(&fogline_sim::Scenario::named("town").unwrap()).into_iter().collect()
    );
}

#[test]
fn every_shipped_parameter_file_is_valid() {
    let files = std::fs::read_dir(repository().join("config")).unwrap().map(|entry| entry.unwrap().path());
    let files = files.filter(|path| path.extension().is_some_and(|ending| ending == "yaml"));
    let configs: Vec<_> = files.map(|path| fogline::load_config(&path).unwrap()).collect();
    assert!(configs.len() >= 5);
    fogline::load_config(&repository().join("config/examples/fogline-for-robot-localization.yaml")).unwrap();
}
