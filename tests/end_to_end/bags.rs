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
    for (name, known) in expected.as_object().unwrap() {
        let path = folder.join(known["path"].as_str().unwrap());
        let all = messages(&path).unwrap();
        let bytes: usize = all.iter().map(|(_, _, data)| data.len()).sum();
        assert_eq!([&known["messages"], &known["payload_bytes"]], [all.len(), bytes], "{name}");
        let counted: u64 = Bag::open(&path).unwrap().topics().values().map(|topic| topic.count).sum();
        assert_eq!(known["messages"], counted, "{name}");
    }
}

#[test]
fn every_cut_or_corrupt_bag_of_the_ros_tools_gives_only_what_it_held() {
    let Some(folder) = real("bags") else { return };
    let (mut rng, copy) = (Xoshiro256PlusPlus::seed_from_u64(11), tempfile::NamedTempFile::new().unwrap());
    // A packed block is whole or lost, and these small files have one or two.
    for (name, least_share) in [
        ("ros1-uncompressed/example.bag", 0.7),
        ("ros1-lz4/example-lz4.bag", 0.0),
        ("ros1-bz2/example-bz2.bag", 0.0),
        ("ros2-sqlite-v5-ars548/rosbag2_2025_10_22-15_39_44_0.db3", 0.7),
        ("ros2-sqlite-v4-zstd-message/message_compression_0.db3", 0.5),
    ] {
        let (bytes, whole) = (fs::read(folder.join(name)).unwrap(), messages(&folder.join(name)).unwrap());
        fs::write(&copy, &bytes[..bytes.len() * 3 / 4]).unwrap();
        let part = messages(copy.path()).unwrap();
        assert!(
            part.len() as f64 >= least_share * whole.len() as f64 && whole.starts_with(&part),
            "{name}: {}",
            part.len()
        );
        assert!(Bag::open(copy.path()).unwrap().warnings()[0].contains("cut off"), "{name}");
        for round in 0..60 {
            let mut own = bytes[..if round % 2 == 0 { rng.random_range(1..bytes.len()) } else { bytes.len() }].to_vec();
            for reach in [own.len(), own.len().min(6000)] {
                own[rng.random_range(0..reach)] = rng.random();
            }
            fs::write(&copy, own).unwrap();
            assert!(messages(copy.path()).map_or(true, |own| own.len() <= whole.len() + 100), "{name}");
        }
    }
}

#[test]
fn a_cut_sqlite_file_and_an_empty_last_part_give_what_is_whole() {
    let (mcap, folder) = (write_bag(simulate("town", "length=100", 12).events()), tempfile::tempdir().unwrap());
    let (file, whole) = (folder.path().join("bag_0.db3"), messages(mcap.path()).unwrap());
    drop(write_sqlite(mcap.path(), &file, "DELETE"));
    let bytes = fs::read(&file).unwrap();
    fs::write(&file, &bytes[..bytes.len() / 2 + 99]).unwrap();
    fs::write(folder.path().join("bag_1.db3"), "").unwrap();
    let part = messages(folder.path()).unwrap();
    assert!(part.len() * 100 > whole.len() * 47 && part.iter().all(|own| whole.contains(own)));
    let warnings = run(folder.path(), &[]).1.ok().stderr;
    assert!(
        warnings.contains("bag_0.db3 is cut off")
            && warnings.contains("the last part")
            && fs::read_dir(&folder).unwrap().count() == 2
    );
}
