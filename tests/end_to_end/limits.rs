//! Input past the stated limits is refused at once, by a process that could not hold it.

use std::process::Command;

use fogline_core::Stamp;

use crate::raw_bags::*;

/// With 600 MB of address space.
fn refusal(arguments: &str, folder: &std::path::Path) -> String {
    let script = format!("ulimit -v 600000; exec \"$0\" {arguments}");
    let outcome =
        Command::new("sh").args(["-c", &script, env!("CARGO_BIN_EXE_fogline")]).current_dir(folder).output().unwrap();
    let said = String::from_utf8(outcome.stderr).unwrap();
    assert_eq!(outcome.status.code(), Some(1), "{said}");
    said
}

#[test]
fn huge_scans_and_images() {
    let (folder, header) = (tempfile::tempdir().unwrap(), || Fields::header(false, 0, Stamp(1), "radar"));
    for (type_name, fields, expected) in [
        (
            "sensor_msgs/PointCloud2",
            header().count(70_000).count(70_000),
            "4900000000 points, and the limit is 1000000",
        ),
        ("radar_msgs/RadarScan", header().count(4_000_000_000), "4000000000 points, and the limit is 1000000"),
        ("sensor_msgs/PointCloud", header().count(1_000_001), "1000001 points, and the limit is 1000000"),
        ("sensor_msgs/Image", header().count(30_000).count(30_000), "900000000 pixels, and the limit is 67108864"),
    ] {
        write_raw(&folder.path().join("bag.db3"), &[Raw { topic: "/radar", type_name, recorded: Stamp(1), fields }]);
        let said = refusal("run bag.db3 --out out --threads 1", folder.path());
        assert!(said.contains(expected) && said.contains("/radar"), "{said}");
    }
}

#[test]
fn a_compressed_message_that_claims_eight_gigabytes() {
    let (folder, fields) = (tempfile::tempdir().unwrap(), Fields::header(false, 0, Stamp(1), ""));
    let file = folder.path().join("bag.db3");
    write_raw(&file, &[Raw { topic: "/radar", type_name: "radar_msgs/RadarScan", recorded: Stamp(1), fields }]);
    let frame = [&[0x28, 0xB5, 0x2F, 0xFD, 0xC0, 0][..], &(8u64 << 30).to_le_bytes(), &[0; 8]].concat();
    rusqlite::Connection::open(&file).unwrap().execute("UPDATE messages SET data = ?", [frame]).unwrap();
    assert!(refusal("run bag.db3 --out out --threads 1", folder.path()).contains("the limit is 268435456"));
}

#[test]
fn deep_wide_or_exploding_yaml() {
    let folder = tempfile::tempdir().unwrap();
    let laughs: String =
        (1..12).map(|k| format!("k{k}: &a{k} [{}]\n", vec![format!("*a{}", k - 1); 9].join(","))).collect();
    for (text, expected) in [
        ("[".repeat(1_000_000), "levels of nesting"),
        ("- ".repeat(1_000_000), "levels of nesting"),
        ((0..100).map(|k| format!("{}a:\n", " ".repeat(k))).collect(), "levels of nesting"),
        ("#".repeat(17 << 20), "the limit is 16777216"),
        (format!("k0: &a0 x\n{laughs}"), "limit"),
    ] {
        std::fs::write(folder.path().join("own.yaml"), text).unwrap();
        let said = refusal("check bag --config own.yaml", folder.path());
        assert!(said.contains(expected) && said.contains("own.yaml"), "{said}");
    }
}
