//! ROS 1 bags, format 2.0. The list of messages comes from the index after each chunk, or from the chunk itself where
//! that is missing, so a bag that was never closed needs no `rosbag reindex`.

use std::collections::{BTreeMap, VecDeque};
use std::fs::File;
use std::io::{BufReader, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use fogline_core::{Stamp, limits};

use super::{Message, Topic, Visitor};

pub(super) const MAGIC: &[u8] = b"#ROSBAG V2.0\n";
const MESSAGE: u8 = 2;
const BAG_HEADER: u8 = 3;
const INDEX: u8 = 4;
const CHUNK: u8 = 5;
const CHUNK_INFO: u8 = 6;
const CONNECTION: u8 = 7;
const MAX_HEADER_BYTES: usize = 1 << 20;
/// Unpacked chunks that are kept, for messages that were not written in order of time.
const CACHED_CHUNKS: usize = 8;

struct Chunk {
    file: PathBuf,
    start: u64,
    packed_bytes: u64,
    /// Zero in the chunk that was being written.
    bytes: u32,
    compression: Vec<u8>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Entry {
    recorded: Stamp,
    chunk: u32,
    offset: u32,
    connection: u32,
}

#[derive(Default)]
pub(super) struct Ros1Bag {
    chunks: Vec<Chunk>,
    /// Topic and type, by id.
    connections: BTreeMap<u32, (String, String)>,
    /// In order of time.
    entries: Vec<Entry>,
    pub is_cut_off: bool,
}

/// A block of `name=value` fields.
struct Fields<'a>(&'a [u8]);

/// Takes a block that starts with its length.
fn block<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = u32::from_le_bytes(bytes.split_off(..4)?.try_into().ok()?);
    bytes.split_off(..length as usize)
}

impl<'a> Fields<'a> {
    fn get(&self, name: &str) -> Result<&'a [u8]> {
        let mut rest = self.0;
        let found = std::iter::from_fn(|| block(&mut rest))
            .find_map(|field| field.strip_prefix(name.as_bytes())?.strip_prefix(b"="));
        found.with_context(|| format!("a record lacks its field '{name}'"))
    }

    fn array<const N: usize>(&self, name: &str) -> Result<[u8; N]> {
        self.get(name)?.try_into().with_context(|| format!("a record's field '{name}' has the wrong size"))
    }

    fn number(&self, name: &str) -> Result<u32> {
        self.array(name).map(u32::from_le_bytes)
    }

    fn text(&self, name: &str) -> Result<String> {
        Ok(String::from_utf8_lossy(self.get(name)?).into_owned())
    }
}

fn time([a, b, c, d, e, f, g, h]: [u8; 8]) -> Stamp {
    Stamp(i64::from(u32::from_le_bytes([a, b, c, d])) * 1_000_000_000 + i64::from(u32::from_le_bytes([e, f, g, h])))
}

fn read_length(file: &mut impl Read) -> Result<u32> {
    let mut length = [0; 4];
    file.read_exact(&mut length)?;
    Ok(u32::from_le_bytes(length))
}

fn read_bytes(file: &mut impl Read, length: u32, limit: usize) -> Result<Vec<u8>> {
    let (length, mut bytes) = (limits::check(length.into(), limit, "bytes in a record")?, Vec::new());
    ensure!(file.take(length as u64).read_to_end(&mut bytes)? == length, "it ends within a record");
    Ok(bytes)
}

impl Chunk {
    /// As much as there is, and whether that is all.
    fn unpack(&self) -> Result<(Vec<u8>, bool)> {
        let mut file = File::open(&self.file)?;
        file.seek(SeekFrom::Start(self.start))?;
        let packed = BufReader::new(file.take(self.packed_bytes));
        let unpacker: Box<dyn Read> = match &self.compression[..] {
            b"none" => Box::new(packed),
            b"bz2" => Box::new(bzip2::bufread::BzDecoder::new(packed)),
            b"lz4" => Box::new(lz4::Decoder::new(packed)?),
            other => bail!("a chunk has the unknown compression '{}'", other.escape_ascii()),
        };
        let (most, mut bytes) =
            (if self.bytes > 0 { self.bytes.into() } else { limits::MESSAGE_BYTES as u64 }, Vec::new());
        let is_whole = unpacker.take(most).read_to_end(&mut bytes).is_ok_and(|count| count as u64 == most);
        Ok((bytes, is_whole))
    }
}

impl Ros1Bag {
    pub fn open(path: &Path) -> Result<Self> {
        let mut bag = Self::default();
        let outcome = bag.walk(path);
        bag.is_cut_off = !outcome.as_ref().is_ok_and(|is_closed| *is_closed);
        if bag.chunks.is_empty() {
            outcome?;
        }
        // The last chunk's index may be partly there. A connection is also in the chunk where it is first used.
        let mut entries = std::mem::take(&mut bag.entries).into_iter().peekable();
        for number in 0..bag.chunks.len() as u32 {
            let own: Vec<Entry> = std::iter::from_fn(|| entries.next_if(|entry| entry.chunk == number)).collect();
            let is_last = number as usize + 1 == bag.chunks.len();
            match own.is_empty()
                || (is_last && bag.is_cut_off)
                || own.iter().any(|entry| !bag.connections.contains_key(&entry.connection))
            {
                true => bag.scan(number)?,
                false => bag.entries.extend(own),
            }
        }
        bag.entries.retain(|entry| bag.connections.contains_key(&entry.connection));
        bag.entries.sort_unstable();
        Ok(bag)
    }

    /// Through the records outside the chunks. Returns whether the bag was closed.
    fn walk(&mut self, path: &Path) -> Result<bool> {
        let mut file = BufReader::new(File::open(path)?);
        let (end, mut at) = (file.get_ref().metadata()?.len(), file.seek(SeekFrom::Start(MAGIC.len() as u64))?);
        let (mut is_indexed, mut infos) = (false, 0);
        loop {
            let length = read_length(&mut file)?;
            let header = read_bytes(&mut file, length, MAX_HEADER_BYTES)?;
            let (fields, length) = (Fields(&header), read_length(&mut file)?);
            at += 8 + header.len() as u64;
            match fields.array("op")? {
                [CHUNK] => {
                    let (bytes, compression) = (fields.number("size")?, fields.get("compression")?.to_vec());
                    limits::check(bytes.into(), limits::BLOCK_BYTES, "bytes in a chunk")?;
                    // A chunk's sizes are filled in when it is finished.
                    let packed_bytes = if length == 0 { end - at } else { length.into() };
                    self.chunks.push(Chunk { file: path.into(), start: at, packed_bytes, bytes, compression });
                    ensure!(length > 0, "it was not closed");
                    file.seek_relative(length.into())?;
                }
                [INDEX] => {
                    let (connection, chunk) = (
                        fields.number("conn")?,
                        self.chunks.len().checked_sub(1).context("an index has no chunk")? as u32,
                    );
                    let entry = |&[a, b, c, d, e, f, g, h, i, j, k, l]: &[u8; 12]| Entry {
                        recorded: time([a, b, c, d, e, f, g, h]),
                        chunk,
                        offset: u32::from_le_bytes([i, j, k, l]),
                        connection,
                    };
                    self.entries
                        .extend(read_bytes(&mut file, length, limits::BLOCK_BYTES)?.as_chunks().0.iter().map(entry));
                }
                [CONNECTION] => self.connect(&fields, &read_bytes(&mut file, length, limits::MESSAGE_BYTES)?)?,
                [op] => {
                    is_indexed |= op == BAG_HEADER
                        && fields
                            .array("index_pos")
                            .map(u64::from_le_bytes)
                            .is_ok_and(|place| (1..=end).contains(&place));
                    infos += usize::from(op == CHUNK_INFO);
                    file.seek_relative(length.into())?;
                }
            }
            at += u64::from(length);
            if at >= end {
                return Ok(at == end && is_indexed && infos == self.chunks.len());
            }
        }
    }

    fn connect(&mut self, header: &Fields, about: &[u8]) -> Result<()> {
        self.connections.insert(header.number("conn")?, (header.text("topic")?, Fields(about).text("type")?));
        Ok(())
    }

    /// Lists the whole messages of a chunk, up to the first record that is not.
    fn scan(&mut self, chunk: u32) -> Result<()> {
        let (bytes, is_whole) = self.chunks[chunk as usize].unpack()?;
        let mut rest = &bytes[..];
        let mut next = || {
            let offset = (bytes.len() - rest.len()) as u32;
            let (header, data) = (Fields(block(&mut rest)?), block(&mut rest)?);
            match header.array("op").ok()? {
                [MESSAGE] => self.entries.push(Entry {
                    recorded: time(header.array("time").ok()?),
                    chunk,
                    offset,
                    connection: header.number("conn").ok()?,
                }),
                _ => self.connect(&header, data).ok()?,
            }
            Some(())
        };
        while next().is_some() {}
        self.is_cut_off |= !is_whole;
        Ok(())
    }

    pub fn merge(&mut self, other: Self) {
        let first_chunk = self.chunks.len() as u32;
        let mut ids = BTreeMap::new();
        for (id, connection) in other.connections {
            let free = (0..u32::MAX).find(|own| !self.connections.contains_key(own)).unwrap_or_default();
            self.connections.insert(free, connection);
            ids.insert(id, free);
        }
        self.entries.extend(other.entries.iter().map(|own| Entry {
            chunk: own.chunk + first_chunk,
            connection: ids[&own.connection],
            ..*own
        }));
        self.chunks.extend(other.chunks);
        self.entries.sort();
    }

    pub fn topics(&self) -> Vec<(String, Topic)> {
        let mut counts = BTreeMap::<u32, u64>::new();
        self.entries.iter().for_each(|entry| *counts.entry(entry.connection).or_default() += 1);
        let topic = |(id, (name, type_name)): (&u32, &(String, String))| {
            (
                name.clone(),
                Topic { type_name: type_name.clone(), count: counts.get(id).copied().unwrap_or(0), is_ros1: true },
            )
        };
        self.connections.iter().map(topic).collect()
    }

    pub fn read(&self, topics: &[&str], visit: &mut Visitor) -> Result<()> {
        let mut cache = VecDeque::<(u32, Vec<u8>)>::new();
        for entry in &self.entries {
            let topic = self.connections[&entry.connection].0.as_str();
            if !topics.contains(&topic) {
                continue;
            }
            let cached = cache.iter().position(|(chunk, _)| *chunk == entry.chunk);
            if cached.is_none() {
                cache.truncate(CACHED_CHUNKS - 1);
                cache.push_front((entry.chunk, self.chunks[entry.chunk as usize].unpack()?.0));
            }
            let mut rest = cache[cached.unwrap_or(0)].1.get(entry.offset as usize..).unwrap_or_default();
            let data = block(&mut rest)
                .filter(|header| Fields(header).array("op").ok() == Some([MESSAGE]))
                .and_then(|_| block(&mut rest));
            let damage = data.is_none().then(|| format!("{topic}: a message lies in a damaged chunk"));
            let message = Message {
                topic,
                recorded: entry.recorded,
                data: data.unwrap_or_default(),
                is_ros1: true,
                damage: damage.as_deref(),
            };
            if visit(message).is_break() {
                break;
            }
        }
        Ok(())
    }
}
