//! `docs/ros.md` against the nodes' source and the launch files. They are read as text, so that no ROS is needed.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::read_to_string;
use std::path::Path;

use crate::support::{files_in, repository, text};

fn page() -> String {
    text(repository(), "docs/ros.md")
}

/// The rows of the table whose heading starts with these cells.
fn table(heading: &str) -> Vec<Vec<String>> {
    let page = page();
    let rows =
        page.lines().skip_while(|line| !line.starts_with(heading)).skip(2).take_while(|line| line.starts_with('|'));
    let rows: Vec<_> = rows.map(|row| row.split('|').skip(1).map(|cell| cell.trim().to_string()).collect()).collect();
    assert!(!rows.is_empty(), "docs/ros.md has no table that starts with {heading}");
    rows
}

/// What stands between each `start` and the next `end`.
fn between(text: &str, start: &str, end: &str) -> Vec<String> {
    text.split(start).skip(1).filter_map(|rest| Some(rest.split_once(end)?.0.to_string())).collect()
}

fn in_backticks(text: &str) -> BTreeSet<String> {
    text.split('`').skip(1).step_by(2).map(String::from).collect()
}

fn file_name(path: &Path) -> String {
    path.file_name().unwrap().to_str().unwrap().to_string()
}

/// Each source file's node, as the manual names it, and its text.
fn sources() -> Vec<(String, String)> {
    let node_of = |path: &Path| match path.strip_prefix(repository().join("nodes/src/bin")) {
        Ok(below) => below.iter().next().unwrap().to_str().unwrap().trim_end_matches(".rs").to_string(),
        Err(_) => "every stage".to_string(),
    };
    files_in("nodes/src", ".rs").iter().map(|path| (node_of(path), read_to_string(path).unwrap())).collect()
}

struct Publisher {
    topic: String,
    node: String,
    /// A constant of `topics.rs`.
    qos: String,
    source: String,
}

/// Those of the stages.
fn publishers() -> Vec<Publisher> {
    let mut all = Vec::new();
    for (node, source) in sources().into_iter().filter(|(node, _)| node != "play") {
        for call in between(&source, ".create_publisher", ")") {
            let (topic, qos) = (call.split('"').nth(1).unwrap(), call.split_once("topics::").unwrap().1);
            let qos = qos.trim_end_matches([',', ' ', '\n']).to_string();
            all.push(Publisher { topic: topic.into(), node: node.clone(), qos, source: source.clone() });
        }
    }
    all
}

#[test]
fn the_manual_lists_every_topic_with_its_node_and_type() {
    let mut types = BTreeMap::new();
    for row in table("| Topic | Type | From") {
        types.extend(in_backticks(&row[0]).into_iter().map(|topic| ((topic, row[2].clone()), row[1].clone())));
    }
    let publishers: Vec<_> = publishers().into_iter().filter(|own| own.topic != "/rosout").collect();
    let published: BTreeSet<_> = publishers.iter().map(|own| (own.topic.clone(), own.node.clone())).collect();
    assert_eq!(types.keys().cloned().collect::<BTreeSet<_>>(), published);
    for Publisher { topic, node, source, .. } in publishers {
        let type_name = &types[&(topic.clone(), node)];
        let is_named =
            |part| source.split(|letter: char| !letter.is_alphanumeric() && letter != '_').any(|word| word == part);
        assert!(type_name.split('/').all(is_named), "the file that publishes {topic} does not name {type_name}");
    }
}

#[test]
fn the_manual_gives_every_topic_its_quality_of_service() {
    let mut documented = BTreeSet::new();
    for row in table("| Topics | Depth | Transient local") {
        documented.extend(in_backticks(&row[0]).into_iter().map(|topic| (topic, row[1].clone(), row[2] == "yes")));
    }
    let profiles = text(repository(), "nodes/src/topics.rs");
    let in_code = publishers().into_iter().map(|Publisher { topic, qos, .. }| {
        let profile = &between(&profiles, &format!("const {qos}:"), ";")[0];
        assert!(profile.contains(".reliable()"), "{topic}");
        (topic, between(profile, "keep_last(", ")").remove(0), profile.contains(".transient_local()"))
    });
    assert_eq!(documented, in_code.collect());
}

#[test]
fn the_manual_lists_every_service_with_its_type() {
    let without_package = |name: &str| name.rsplit('/').next().unwrap().to_string();
    let documented = table("| Service | Type")
        .into_iter()
        .map(|row| (row[0].trim_matches('`').replace("NODE", "~"), without_package(&row[1])));
    let mut offered = BTreeSet::new();
    for call in sources().iter().flat_map(|(_, source)| between(source, "services.offer", "\",")) {
        let type_name = between(&call, "::<", "::Service").pop().unwrap_or("Trigger".into());
        offered.insert((call.rsplit('"').next().unwrap().to_string(), type_name));
    }
    assert_eq!(documented.collect::<BTreeSet<_>>(), offered);
}

#[test]
fn the_manual_lists_every_launch_file_with_its_arguments_and_parameters() {
    let page = page();
    let sentence = |start: &str| in_backticks(page.lines().find(|line| line.starts_with(start)).expect(start));
    let (mut documented, mut own) = (BTreeMap::new(), BTreeSet::new());
    for row in table("| File | Starts | Own arguments") {
        if row[2] != "the same" {
            own = in_backticks(&row[2]);
        }
        let name = row[0].trim_matches('`').to_string();
        let respawn = (!["replay.launch.xml", "demo.launch.xml"].contains(&name.as_str())).then(|| "respawn".into());
        // `fogline` is the namespace's default.
        let shared = sentence("All take").into_iter().filter(|word| word != "fogline").chain(respawn);
        documented.insert(name, shared.chain(own.clone()).collect::<BTreeSet<_>>());
    }

    let (mut declared, mut parameters) = (BTreeMap::new(), BTreeSet::new());
    let nodes: BTreeSet<String> = sources().into_iter().map(|(node, _)| node).collect();
    for path in files_in("launch", ".xml") {
        let file = read_to_string(&path).unwrap();
        // Those with a value are passed to an included file.
        let arguments = between(&file, "<arg name=\"", "/>").into_iter().filter(|own| !own.contains(" value="));
        declared.insert(file_name(&path), arguments.map(|own| own.split('"').next().unwrap().to_string()).collect());
        parameters.extend(between(&file, "<param name=\"", "\""));
        assert!(between(&file, "pkg=\"fogline\" exec=\"", "\"").iter().all(|own| nodes.contains(own)), "{path:?}");
    }
    assert_eq!(documented, declared);

    // The player's parameters are the arguments of the same names.
    parameters.retain(|name| !["bag", "rate"].contains(&name.as_str()));
    assert_eq!(
        table("| Parameter | Of").iter().flat_map(|row| in_backticks(&row[0])).collect::<BTreeSet<_>>(),
        parameters
    );
}
