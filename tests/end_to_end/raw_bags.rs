//! Messages and bags written byte by byte, from the formats' descriptions and not by Fogline's own code.

use std::path::Path;

use fogline_core::Stamp;

pub struct Fields {
    pub bytes: Vec<u8>,
    is_ros1: bool,
}

pub struct Raw {
    pub topic: &'static str,
    /// As `package/Type`.
    pub type_name: &'static str,
    pub recorded: Stamp,
    pub fields: Fields,
}

impl Fields {
    pub fn header(is_ros1: bool, seq: u32, stamp: Stamp, frame: &str) -> Self {
        let (mut own, (sec, nanosec)) = (Self { bytes: Vec::new(), is_ros1 }, stamp.to_ros());
        own.bytes.extend(is_ros1.then_some(seq.to_le_bytes()).into_iter().flatten());
        own.number(sec.to_le_bytes()).number(nanosec.to_le_bytes()).text(frame)
    }

    pub fn number<const N: usize>(mut self, bytes: [u8; N]) -> Self {
        self.bytes.resize(self.bytes.len().next_multiple_of(if self.is_ros1 { 1 } else { N }), 0);
        self.bytes.extend(bytes);
        self
    }

    pub fn count(self, count: usize) -> Self {
        self.number((count as u32).to_le_bytes())
    }

    pub fn floats(self, values: impl IntoIterator<Item = f64>) -> Self {
        values.into_iter().fold(self, |own, value| own.number((value as f32).to_le_bytes()))
    }

    pub fn blob(self, bytes: &[u8]) -> Self {
        let mut own = self.count(bytes.len());
        own.bytes.extend(bytes);
        own
    }

    pub fn text(self, text: &str) -> Self {
        let end: &[u8] = if self.is_ros1 { b"" } else { b"\0" };
        self.blob(&[text.as_bytes(), end].concat())
    }
}

/// A ROS 1 bag that was never closed, or a ROS 2 one in SQLite, by the first message's encoding.
pub fn write_raw(file: &Path, messages: &[Raw]) {
    let mut topics: Vec<(&str, &str)> = messages.iter().map(|own| (own.topic, own.type_name)).collect();
    topics.sort();
    topics.dedup();
    let id = |own: &Raw| topics.iter().position(|(topic, _)| *topic == own.topic).unwrap() as u32;
    _ = std::fs::remove_file(file);
    if !messages[0].fields.is_ros1 {
        let database = rusqlite::Connection::open(file).unwrap();
        database
            .execute_batch(
                "PRAGMA synchronous=OFF; BEGIN; CREATE TABLE topics(id INTEGER PRIMARY KEY, name TEXT, type TEXT);
            CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id INTEGER, timestamp INTEGER, data BLOB)",
            )
            .unwrap();
        for ((topic, kind), id) in topics.iter().zip(0..) {
            database.execute("INSERT INTO topics VALUES (?, ?, ?)", (id, topic, kind.replace('/', "/msg/"))).unwrap();
        }
        for own in messages {
            let row = (id(own), own.recorded.0, [&[0, 1, 0, 0], &own.fields.bytes[..]].concat());
            database.prepare_cached("INSERT INTO messages VALUES (NULL, ?, ?, ?)").unwrap().execute(row).unwrap();
        }
        return database.execute_batch("COMMIT").unwrap();
    }
    let block = |bytes: &[u8]| [&(bytes.len() as u32).to_le_bytes(), bytes].concat();
    let fields = |all: &[(&str, &[u8])]| {
        all.iter().flat_map(|(name, value)| block(&[name.as_bytes(), b"=", value].concat())).collect::<Vec<u8>>()
    };
    let record = |header: &[(&str, &[u8])], data: &[u8]| [block(&fields(header)), block(data)].concat();
    let mut bytes = [b"#ROSBAG V2.0\n".to_vec(), record(&[("op", &[3]), ("index_pos", &[0; 8])], &[])].concat();
    bytes.extend(record(&[("op", &[5]), ("compression", b"none"), ("size", &[0; 4])], &[]));
    for ((topic, kind), id) in topics.iter().zip(0u32..) {
        bytes.extend(record(
            &[("op", &[7]), ("conn", &id.to_le_bytes()), ("topic", topic.as_bytes())],
            &fields(&[("type", kind.as_bytes())]),
        ));
    }
    for own in messages {
        let time = [own.recorded.to_ros().0.to_le_bytes(), own.recorded.to_ros().1.to_le_bytes()].concat();
        bytes.extend(record(&[("op", &[2]), ("conn", &id(own).to_le_bytes()), ("time", &time)], &own.fields.bytes));
    }
    std::fs::write(file, bytes).unwrap();
}
