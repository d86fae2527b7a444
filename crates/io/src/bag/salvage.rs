//! Copies the whole rows out of a SQLite bag that was cut off, which SQLite itself refuses to open.
//!
//! The trees that lead to the rows may be lost, so every leaf page is read by itself. A row is known by its columns:
//! a topic starts with two texts, and a message with two integers and a blob.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::path::Path;

use anyhow::{Result, ensure};
use fogline_core::limits;
use rusqlite::Connection;
use rusqlite::types::ValueRef;

const TABLE_LEAF: u8 = 0x0D;

pub(super) fn page_size(path: &Path) -> Result<usize> {
    let mut start = [0; 18];
    File::open(path)?.read_exact(&mut start)?;
    let size = match u16::from_be_bytes([start[16], start[17]]) {
        1 => 65_536,
        size => usize::from(size),
    };
    ensure!(size >= 512 && size.is_power_of_two(), "it is damaged: its pages have no valid size");
    Ok(size)
}

pub(super) fn copy_what_is_whole(damaged: &Path, copy: &Path) -> Result<()> {
    let (file, size) = (File::open(damaged)?, page_size(damaged)?);
    let count = file.metadata()?.len() / size as u64;
    let mut pages = Pages { count, overflow_left: count, file, size };
    let database = Connection::open(copy)?;
    database.execute_batch(
        "PRAGMA journal_mode=OFF; PRAGMA synchronous=OFF; BEGIN;
         CREATE TABLE topics(id INTEGER PRIMARY KEY, name TEXT, type TEXT);
         CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id INTEGER, timestamp INTEGER, data BLOB);
         CREATE INDEX timestamp_idx ON messages(timestamp)",
    )?;
    let mut topics = 0;
    for number in 2..=pages.count {
        let Some(page) = pages.read(number).filter(|page| page[0] == TABLE_LEAF) else { continue };
        let cells = page[8..].chunks_exact(2).take(usize::from(u16::from_be_bytes([page[3], page[4]])));
        for at in cells.map(|at| usize::from(u16::from_be_bytes([at[0], at[1]]))) {
            let Some((id, record)) = page.get(at..).and_then(|cell| pages.row(cell)) else { continue };
            let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
            match columns(&record).unwrap_or_default()[..] {
                [ValueRef::Null, ValueRef::Integer(topic), ValueRef::Integer(time), ValueRef::Blob(data), ..] => {
                    database
                        .prepare_cached("INSERT OR IGNORE INTO messages VALUES (?, ?, ?, ?)")?
                        .execute((id, topic, time, data))?;
                }
                // A type's name has a slash, unlike the second text in the other tables.
                [ValueRef::Null, ValueRef::Text(name), ValueRef::Text(kind), ..] if kind.contains(&b'/') => {
                    topics += database
                        .execute("INSERT OR IGNORE INTO topics VALUES (?, ?, ?)", (id, text(name), text(kind)))?;
                }
                _ => {}
            }
        }
    }
    ensure!(topics > 0, "its table of topics is lost");
    Ok(database.execute_batch("COMMIT")?)
}

struct Pages {
    file: File,
    size: usize,
    count: u64,
    /// Each page continues one row at most, which bounds the work on a file whose chains run in circles.
    overflow_left: u64,
}

impl Pages {
    /// Pages count from 1.
    fn read(&mut self, number: u64) -> Option<Vec<u8>> {
        let mut page = vec![0; self.size];
        self.file.seek(SeekFrom::Start(number.checked_sub(1)? * self.size as u64)).ok()?;
        self.file.read_exact(&mut page).ok().map(|()| page)
    }

    /// A cell's row id and record, if all the pages that it runs on into are there.
    fn row(&mut self, mut cell: &[u8]) -> Option<(i64, Vec<u8>)> {
        let length = usize::try_from(varint(&mut cell)?).ok().filter(|length| *length <= limits::MESSAGE_BYTES)?;
        let id = varint(&mut cell)? as i64;
        // How much stays on the page, by SQLite's file format.
        let (most, least) = (self.size - 35, (self.size - 12) * 32 / 255 - 23);
        let filled = least + length.saturating_sub(least) % (self.size - 4);
        let (own, rest) =
            cell.split_at_checked([length, filled].into_iter().find(|own| *own <= most).unwrap_or(least))?;
        let (mut record, mut next) = (own.to_vec(), rest.first_chunk().copied());
        while record.len() < length {
            self.overflow_left = self.overflow_left.checked_sub(1)?;
            let page = self.read(u32::from_be_bytes(next?).into())?;
            record.extend(page[4..].iter().take(length - record.len()));
            next = page.first_chunk().copied();
        }
        Some((id, record))
    }
}

fn varint(bytes: &mut &[u8]) -> Option<u64> {
    let mut value = 0;
    for place in 0..9 {
        let byte = *bytes.split_off_first()?;
        value = if place == 8 { value << 8 | u64::from(byte) } else { value << 7 | u64::from(byte & 0x7F) };
        if byte < 0x80 {
            break;
        }
    }
    Some(value)
}

/// The first four.
fn columns(record: &[u8]) -> Option<Vec<ValueRef<'_>>> {
    let (mut types, mut values) = record.split_at_checked(usize::try_from(varint(&mut &record[..])?).ok()?)?;
    varint(&mut types)?;
    let column = |kind: u64| {
        let size = [0, 1, 2, 3, 4, 6, 8, 8, 0, 0, 0, 0].get(kind as usize).copied().unwrap_or_else(|| (kind - 12) / 2);
        let bytes = values.split_off(..usize::try_from(size).ok()?)?;
        Some(match kind {
            1..=6 => ValueRef::Integer(
                bytes[1..].iter().fold((bytes[0] as i8).into(), |high: i64, byte| high << 8 | i64::from(*byte)),
            ),
            8 | 9 => ValueRef::Integer(kind as i64 - 8),
            12.. if kind.is_multiple_of(2) => ValueRef::Blob(bytes),
            12.. => ValueRef::Text(bytes),
            _ => ValueRef::Null,
        })
    };
    std::iter::from_fn(|| varint(&mut types)).take(4).map(column).collect()
}
