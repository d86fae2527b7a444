//! One SQLite file of a bag.

use std::fmt::Write;
use std::path::Path;

use anyhow::{Context, Result};
use fogline_core::{Stamp, limits};
use rusqlite::{Connection, OpenFlags};

use super::{Message, Topic, Visitor};

pub(super) struct SqliteFile {
    uri: String,
}

impl SqliteFile {
    /// Opened as immutable, SQLite makes no lock or log files.
    pub fn new(path: &Path, is_immutable: bool) -> Result<Self> {
        let mut uri = "file:".to_string();
        for byte in path.canonicalize()?.as_os_str().as_encoded_bytes() {
            write!(uri, "%{byte:02X}")?;
        }
        Ok(Self { uri: uri + if is_immutable { "?immutable=1&mode=ro" } else { "" } })
    }

    fn connect(&self) -> Result<Connection> {
        Ok(Connection::open_with_flags(&self.uri, OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_URI)?)
    }

    pub fn topics(&self) -> Result<Vec<(String, Topic)>> {
        let connection = self.connect()?;
        let query = "SELECT name, type, IFNULL(n, 0) FROM topics LEFT JOIN \
                     (SELECT topic_id, COUNT(*) AS n FROM messages GROUP BY topic_id) ON topic_id = id";
        let mut statement = connection.prepare(query).context("it lacks the tables of a ROS 2 bag")?;
        let topic = |row: &rusqlite::Row| {
            Ok((row.get(0)?, Topic { type_name: row.get(1)?, count: row.get::<_, i64>(2)? as u64, is_ros1: false }))
        };
        Ok(statement.query_map([], topic)?.collect::<Result<_, _>>()?)
    }

    pub fn read(&self, topics: &[&str], visit: &mut Visitor) -> Result<()> {
        let connection = self.connect()?;
        let limit = limits::MESSAGE_BYTES;
        // CROSS JOIN keeps messages as the outer loop, so that its index gives the order and nothing is sorted.
        let mut statement = connection.prepare(&format!(
            "SELECT name, timestamp, IIF(LENGTH(data) <= {limit}, data, NULL) FROM messages CROSS JOIN topics \
             ON topic_id = topics.id WHERE name IN ({}) ORDER BY timestamp, messages.id",
            vec!["?"; topics.len()].join(",")
        ))?;
        let mut rows = statement.query(rusqlite::params_from_iter(topics))?;
        while let Some(row) = rows.next()? {
            let (topic, data) = (row.get_ref(0)?.as_str()?, row.get_ref(2)?.as_blob_or_null()?);
            let damage =
                data.is_none().then(|| format!("{topic}: a message is missing, or past the limit of {limit} bytes"));
            let (data, damage) = (data.unwrap_or_default(), damage.as_deref());
            if visit(Message { topic, recorded: Stamp(row.get(1)?), data, is_ros1: false, damage }).is_break() {
                break;
            }
        }
        Ok(())
    }
}
