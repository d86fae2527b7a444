//! The bag readers.

use std::fs;
use std::ops::ControlFlow;
use std::path::Path;

use fogline_io::bag::Bag;
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

use crate::support::*;

/// Every message's topic, time and bytes.
fn messages(path: &Path) -> anyhow::Result<Vec<(String, i64, Vec<u8>)>> {
    let (bag, mut all) = (Bag::open(path)?, Vec::new());
    bag.read(&Vec::from_iter(bag.topics().keys().map(String::as_str)), |message| {
        all.push((message.topic.to_string(), message.recorded.0, message.data.to_vec()));
        Ok(ControlFlow::Continue(()))
    })?;
    Ok(all)
}

/// Leaves the database open, so that in WAL mode its messages are still in the log.
fn write_sqlite(mcap: &Path, file: &Path, journal: &str) -> rusqlite::Connection {
    let database = rusqlite::Connection::open(file).unwrap();
    let tables = "CREATE TABLE topics(id INTEGER PRIMARY KEY, name TEXT, type TEXT);
        CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id INTEGER, timestamp INTEGER, data BLOB)";
    database.execute_batch(&format!("PRAGMA journal_mode={journal}; PRAGMA synchronous=OFF; BEGIN; {tables}")).unwrap();
    for (name, topic) in Bag::open(mcap).unwrap().topics() {
        database.execute("INSERT INTO topics(name, type) VALUES (?, ?)", (name, &topic.type_name)).unwrap();
    }
    for message in messages(mcap).unwrap() {
        let insert =
            "INSERT INTO messages(topic_id, timestamp, data) VALUES ((SELECT id FROM topics WHERE name = ?), ?, ?)";
        database.execute(insert, message).unwrap();
    }
    database.execute_batch("COMMIT").unwrap();
    database
}

#[test]
fn sqlite_gives_what_mcap_gives_and_nothing_is_written_beside_it() {
    let mcap = write_bag(simulate("town", "length=40", 7).events());
    let expected = text(run(mcap.path(), &[]).0, "odometry.tum");
    for journal in ["DELETE", "WAL"] {
        let folder = tempfile::Builder::new().prefix("odd ?#% name").tempdir().unwrap();
        let _recorder = write_sqlite(mcap.path(), &folder.path().join("bag_0.db3"), journal);
        let contents =
            || Vec::from_iter(fs::read_dir(&folder).unwrap().map(|entry| fs::read(entry.unwrap().path()).unwrap()));
        let before = contents();
        assert!(text(run(folder.path(), &[]).0, "odometry.tum") == expected && contents() == before, "{journal}");
    }
}

#[test]
fn a_cut_mcap_file_gives_its_start_and_a_warning() {
    let bag = write_bag(simulate("town", "length=250", 8).events());
    let (file, whole) = (bag.path().join("bag_0.mcap"), messages(bag.path()).unwrap());
    let bytes = fs::read(&file).unwrap();
    fs::write(&file, &bytes[..bytes.len() * 3 / 4]).unwrap();
    let part = messages(&file).unwrap();
    assert!(part.len() > whole.len() / 2 && whole.starts_with(&part));
    assert!(run(&file, &[]).1.ok().stderr.contains("is cut off"));
}

#[test]
fn damaged_files_never_panic() {
    let mcap = write_bag(simulate("room", "max_duration=1", 9).events());
    let [packed, database, damaged] = ["bag_0.mcap", "copy", "damaged"].map(|name| mcap.path().join(name));
    drop(write_sqlite(&packed, &database, "DELETE"));
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(10);
    for original in [packed, database].map(|file| fs::read(file).unwrap()) {
        let refused = (0..1500).filter(|round| {
            let mut bytes = original.clone();
            (0..8).for_each(|_| bytes[rng.random_range(0..original.len())] = rng.random());
            bytes.truncate(if round % 4 == 0 { rng.random_range(0..original.len()) } else { usize::MAX });
            fs::write(&damaged, bytes).unwrap();
            messages(&damaged)
                .inspect_err(|error| assert!(format!("{error:#}").contains(damaged.to_str().unwrap()), "{error:#}"))
                .is_err()
        });
        assert!(refused.count() > 100);
    }
}

#[test]
fn bags_from_the_ros_tools_give_their_known_contents() {
    let Some(folder) = real("bags") else { return };
    let expected = json(&text(&folder, "expected.json"));
    let ros2: Vec<_> = expected.as_object().unwrap().iter().filter(|(name, _)| name.starts_with("ros2")).collect();
    assert_eq!(ros2.len(), 12);
    for (name, known) in ros2 {
        let path = folder.join(known["path"].as_str().unwrap());
        let all = messages(&path).unwrap();
        let bytes: usize = all.iter().map(|(_, _, data)| data.len()).sum();
        assert_eq!([&known["messages"], &known["payload_bytes"]], [all.len(), bytes], "{name}");
        let counted: u64 = Bag::open(&path).unwrap().topics().values().map(|topic| topic.count).sum();
        assert_eq!(known["messages"], counted, "{name}");
    }
    run(&folder.join("ros1-lz4"), &[]).1.fails_with(&["ROS 1 bag", "Convert"]);
}
