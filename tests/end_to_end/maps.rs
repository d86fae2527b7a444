//! Saved maps: their format, their drawings, and what may go wrong with them.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use fogline_core::drawing::Occupancy;
use fogline_core::keyframe::Map;
use fogline_core::{Pose, Vec3};
use fogline_io::map::journal;
use fogline_io::map::{load, save};
use fogline_loop_closure::LoopClosure;
use fogline_pose_graph::{PoseGraph, draw};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

use crate::support::*;

fn fixture() -> PathBuf {
    repository().join("tests/fixtures/map-v1")
}

fn files(folder: &Path) -> BTreeMap<String, Vec<u8>> {
    let file = |path: PathBuf| (path.file_name().unwrap().to_str().unwrap().to_string(), fs::read(&path).unwrap());
    fs::read_dir(folder).unwrap().map(|entry| file(entry.unwrap().path())).collect()
}

fn copy_of_fixture() -> tempfile::TempDir {
    let copy = tempfile::tempdir().unwrap();
    files(&fixture()).into_iter().for_each(|(name, bytes)| fs::write(copy.path().join(name), bytes).unwrap());
    copy
}

fn save_drawn(folder: &Path, map: &Map) -> anyhow::Result<()> {
    save(folder, map, &draw(map, &config("").map))
}

#[test]
fn a_map_of_version_1_opens_whole_and_survives_being_saved_again() {
    let map = load(&fixture()).unwrap();
    let cells: usize = map.keyframes.iter().map(|placed| placed.keyframe.cells.len()).sum();
    assert_eq!((map.keyframes.len(), map.kept_loops(), cells), (17, 3, 34_905));
    let last = map.keyframes.last().unwrap();
    assert_eq!(
        (last.map_from_base.translation.x, last.keyframe.cells[0].position_cm),
        (4.32996759708203, [24, -110, -58])
    );
    let out = tempfile::tempdir().unwrap();
    save_drawn(out.path(), &map).unwrap();
    assert!(load(out.path()).unwrap() == map);
}

#[test]
fn a_later_drive_finds_itself_in_a_saved_map_and_extends_it() {
    let (drive, out) = (simulate("demo", "length=400", 5), tempfile::tempdir().unwrap());
    let after = |seconds: f64| fogline_sim::START.plus_seconds(seconds);
    let map_of = |span: std::ops::Range<f64>| {
        let events = drive.events().enumerate();
        let own = events.filter(|(k, event)| *k == 0 || (after(span.start)..after(span.end)).contains(&event.stamp));
        pipeline_after(own.map(|(_, event)| event.input), "").0.map()
    };
    save_drawn(out.path(), &map_of(0.0..28.0)).unwrap();
    let (saved, later) = (load(out.path()).unwrap(), map_of(12.0..100.0));

    let (mut closure, mut graph) = (LoopClosure::new(&config("")), PoseGraph::new(&config("")));
    closure.start_from(&saved);
    graph.start_from(saved.clone());
    for placed in &later.keyframes {
        closure.push(&placed.keyframe).into_iter().for_each(|found| graph.push_loop(found));
        graph.push_keyframe(placed.keyframe.clone());
    }
    graph.solve().unwrap();
    save_drawn(out.path(), &graph.map()).unwrap();
    let both = load(out.path()).unwrap();
    assert_eq!(both.keyframes.len(), saved.keyframes.len() + later.keyframes.len());
    let poses = both.keyframes.iter().map(|placed| (placed.keyframe.stamp, placed.map_from_base));
    let by_time: BTreeMap<_, _> = poses.collect();
    at_most("ATE", score_of(&drive, &by_time.into_iter().collect(), false).ate_m, 0.4);
}

#[test]
fn nav2_finds_the_road_free_and_the_lorry_ahead_is_not_in_the_map() {
    let drive = simulate("lorry", "length=200", 6);
    let (out, outcome) = run(write_bag(drive.events()).path(), &[]);
    outcome.ok();
    let (folder, map) = (out.path().join("map"), load(out.path()).unwrap());
    let (about, saved) = (fogline_io::yaml::read(&folder.join("map.yaml")).unwrap(), files(&folder));
    let number = |value: &serde_json::Value| value.as_f64().unwrap();

    // As Nav2's map server reads them.
    let mut parts = saved[about["image"].as_str().unwrap()].splitn(5, u8::is_ascii_whitespace);
    let head: Vec<_> = parts.by_ref().take(4).map(|word| std::str::from_utf8(word).unwrap()).collect();
    let ([width, height], shades) = ([1, 2].map(|k| head[k].parse::<usize>().unwrap()), parts.next().unwrap());
    assert_eq!((head[0], head[3], shades.len()), ("P5", "255", width * height));
    let occupancy = |pose: &Pose, offset: Vec3| {
        let place = (pose * Pose::from(offset)).translation.vector;
        let [column, row] = [0, 1].map(|k| (place[k] - number(&about["origin"][k])) / number(&about["resolution"]));
        match 1.0 - f64::from(shades[(height - 1 - row as usize) * width + column as usize]) / 255.0 {
            share if share > number(&about["occupied_thresh"]) => Occupancy::Occupied,
            share if share < number(&about["free_thresh"]) => Occupancy::Free,
            _ => Occupancy::Unknown,
        }
    };
    let poses = || map.keyframes.iter().skip(3).map(|placed| &placed.map_from_base);
    assert!(
        poses().all(|pose| [-1.2, 0.0, 1.2, 3.0].iter().all(|y| occupancy(pose, Vec3::y() * *y) == Occupancy::Free))
    );
    let sees = |pose, wanted| (-200..200).any(|k| occupancy(pose, Vec3::y() * 0.25 * f64::from(k)) == wanted);
    assert!(poses().all(|pose| sees(pose, Occupancy::Unknown)));
    assert!(poses().filter(|pose| sees(pose, Occupancy::Occupied)).count() * 2 > poses().count());

    let points = draw(&map, &config("").map).points;
    let (header, body) = saved["map.pcd"].split_at(saved["map.pcd"].len() - 16 * points.len());
    assert!(header.ends_with(format!("POINTS {}\nDATA binary\n", points.len()).as_bytes()) && points.len() > 2000);
    assert_eq!(body[..4], points[0][0].to_le_bytes());
    let is_in_lane = |point: &&[f32; 4]| {
        poses().any(|pose| {
            let own = (pose.inverse() * Pose::from(Vec3::from_fn(|k, _| point[k].into()))).translation.vector;
            own.x.abs() < 4.0 && own.y.abs() < 1.2 && (0.5..3.0).contains(&own.z)
        })
    };
    at_most("points in the lane", points.iter().filter(is_in_lane).count() as f64, 5.0);
}

#[test]
fn a_kill_or_a_full_disk_while_saving_leaves_the_earlier_map_whole() {
    let bag = write_bag(simulate("town", "length=30", 7).events());
    let out = tempfile::tempdir().unwrap();
    let folder = out.path().join("map");
    save_drawn(&folder, &load(&fixture()).unwrap()).unwrap();
    fs::write(folder.join("keepout.pgm"), "mine").unwrap();
    let earlier = files(&folder);

    // Writing past the limit on a file's size kills the process, or fails if that signal is ignored.
    for (trap, status) in [("trap '' XFSZ", Some(1)), (":", None)] {
        let script = format!("{trap}; ulimit -c 0; ulimit -f 200; exec \"$0\" run \"$1\" --out \"$2\"");
        let mut shell = Command::new("sh");
        let outcome = shell.args(["-c", &script, env!("CARGO_BIN_EXE_fogline")]).args([&bag.path(), &out.path()]);
        let outcome = outcome.output().unwrap();
        assert_eq!(outcome.status.code(), status);
        assert_eq!(
            String::from_utf8_lossy(&outcome.stderr).contains("earlier map there is unchanged"),
            status.is_some()
        );
        assert_eq!(out.path().join(".map.saving/cells.zst").exists(), status.is_none());
        assert!(files(&folder) == earlier);
    }
    fogline(&[&"run", &bag.path(), &"--out", &out.path()]).ok();
    assert!(load(&folder).unwrap().loops.is_empty() && text(&folder, "keepout.pgm") == "mine");
    assert!(!out.path().join(".map.saving").exists());
}

#[test]
fn a_folder_of_other_things_is_never_replaced() {
    let out = tempfile::tempdir().unwrap();
    fs::write(out.path().join("map.yaml"), "another tool's").unwrap();
    let error = save_drawn(out.path(), &load(&fixture()).unwrap()).unwrap_err();
    assert!(format!("{error:#}").contains("holds other things") && files(out.path()).len() == 1);
}

#[test]
fn a_damaged_or_newer_map_is_an_error_with_the_file_and_the_cause() {
    let error = |name: &str, from: &str, to: &str| {
        let copy = copy_of_fixture();
        fs::write(copy.path().join(name), text(&copy, name).replacen(from, to, 1)).unwrap();
        format!("{:#}", load(copy.path()).unwrap_err())
    };
    for (name, from, to, cause) in [
        ("manifest.json", "\"version\": 1", "\"version\": 2", "version 2, which is newer"),
        ("keyframes.jsonl", "\"index\":2,", "", "line 3: missing field `index`"),
        ("keyframes.jsonl", "\"index\":2,", "\"index\":9,", "checksum"),
        ("loops.jsonl", "\"to\":", "\"to\":9999", "line 1: there is no keyframe 9999"),
    ] {
        let error = error(name, from, to);
        assert!(error.contains(name) && error.contains(cause), "{error}");
    }
    assert!(load(&repository()).unwrap_err().to_string().contains("no Fogline map"));
}

#[test]
fn a_cut_or_corrupt_map_is_never_misread() {
    let (copy, whole, map) = (copy_of_fixture(), files(&fixture()), load(&fixture()).unwrap());
    let mut random = Xoshiro256PlusPlus::seed_from_u64(8);
    for (name, bytes) in whole.iter().cycle().take(400) {
        let (mut own, at) = (bytes.clone(), random.random_range(0..bytes.len()));
        if random.random() {
            own.truncate(at)
        } else {
            own[at] = random.random()
        }
        fs::write(copy.path().join(name), own).unwrap();
        match load(copy.path()) {
            Ok(read) => assert!(read == map),
            Err(error) => assert!(error.to_string().contains(name), "{error}"),
        }
        fs::write(copy.path().join(name), bytes).unwrap();
    }
}

#[test]
fn every_setting_of_loops_and_the_map_changes_the_result() {
    let drive = simulate("room", "length=40", 3);
    let drawn = |changes: &str| {
        let map = pipeline_after(drive.events().map(|event| event.input), changes).0.map();
        (map.kept_loops(), draw(&map, &config(changes).map).grid)
    };
    let plain = drawn("");
    for change in [
        "loops.enabled=false",
        "loops.max_drift=0.001",
        "loops.min_score=0.99",
        "map.resolution=0.2",
        "map.min_height=0.3",
        "map.max_height=0.3",
    ] {
        assert!(drawn(change) != plain, "{change}");
    }
}

fn journal_of(map: &fogline::Map, path: &std::path::Path) -> Vec<journal::Entry> {
    let keyframes =
        map.keyframes.iter().map(|placed| journal::Entry::Keyframe(Default::default(), placed.keyframe.clone()));
    let entries: Vec<_> =
        keyframes.chain(map.loops.iter().map(|own| journal::Entry::Loop(own.found.clone().into()))).collect();
    let mut writer = journal::Writer::create(path).unwrap();
    entries.iter().for_each(|entry| writer.append(entry).unwrap());
    entries
}

#[test]
fn a_journal_gives_the_map_and_whatever_is_whole_of_it_when_cut_or_corrupted() {
    use rand::{RngExt, SeedableRng};
    let (folder, drive) = (tempfile::tempdir().unwrap(), simulate("room", "length=45", 47));
    let map = pipeline_after(drive.events().map(|event| event.input), "").0.map();
    let (path, out) = (folder.path().join("own.journal"), folder.path().join("map"));
    let entries = journal_of(&map, &path);
    fogline(&[&"recover", &path, &"--out", &out]).ok();
    let poses = |map: &fogline::Map| map.keyframes.iter().map(|placed| placed.map_from_base).collect::<Vec<_>>();
    assert!(map.kept_loops() > 0 && poses(&fogline::load_map(&out).unwrap()) == poses(&map));
    assert!(fogline::load_map(&path).unwrap_err().to_string().contains("fogline recover"));

    let (whole, mut rng) = (std::fs::read(&path).unwrap(), rand::rngs::Xoshiro256PlusPlus::seed_from_u64(47));
    for round in 0..100 {
        let (mut bytes, at) = (whole.clone(), rng.random_range(18..whole.len()));
        if round % 2 == 0 {
            bytes.truncate(at)
        } else {
            bytes[at] ^= rng.random_range(1..=255u8)
        }
        std::fs::write(&path, bytes).unwrap();
        let contents = journal::read(&path).unwrap();
        assert!(contents.entries.len() < entries.len() && entries.starts_with(&contents.entries));
        journal::Writer::resume(&path, &contents).unwrap().append(&entries[0]).unwrap();
        assert_eq!(journal::read(&path).unwrap().entries.len(), contents.entries.len() + 1);
    }
    for (text, cause) in [("fogline-journal 2\n", "upgrade Fogline"), ("notes", "no Fogline journal")] {
        std::fs::write(&path, text).unwrap();
        fogline(&[&"recover", &path, &"--out", &out]).fails_with(&["own.journal", cause]);
    }
    assert!(journal::Writer::create(&path).is_err());
}

#[test]
fn a_journal_of_version_1_still_opens() {
    let path = repository().join("tests/fixtures/journal-v1");
    let map = fogline::load_map(&repository().join("tests/fixtures/map-v1")).unwrap();
    let folder = tempfile::tempdir().unwrap();
    assert!(journal::read(&path).unwrap().entries == journal_of(&map, &folder.path().join("now")));
}
