//! ROS 1 bags, ROS 2 bags in MCAP and SQLite, and data-set folders. Messages are streamed, and nothing is ever written beside the bag.

mod files;
mod mcap_file;
mod ros1;
mod salvage;
mod schema;
mod sqlite_file;
mod writer;

use std::collections::BTreeMap;
use std::io::Read;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use fogline_core::input::Input;
use fogline_core::{Stamp, limits};

use crate::dataset::Dataset;
use crate::ros::{Decoded, MessageKind, decode};
use crate::trajectory::Trajectory;
use files::{Opened, Storage};
pub use writer::BagWriter;

const ZSTD_MAGIC: [u8; 4] = [0x28, 0xB5, 0x2F, 0xFD];

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Topic {
    pub type_name: String,
    pub count: u64,
    pub is_ros1: bool,
}

pub struct Message<'a> {
    pub topic: &'a str,
    /// When it was recorded, which need not be on the clock of its header.
    pub recorded: Stamp,
    pub data: &'a [u8],
    /// Its bytes are ROS 1's, and not CDR.
    pub is_ros1: bool,
    /// Why there is no data, for a scan whose file is broken or a message that is too large.
    pub damage: Option<&'a str>,
}

pub(crate) type Visitor<'a> = dyn FnMut(Message) -> ControlFlow<()> + 'a;

pub struct Bag {
    path: PathBuf,
    files: Vec<(PathBuf, Storage)>,
    topics: BTreeMap<String, Topic>,
    warnings: Vec<String>,
    /// Holds unpacked copies for as long as the bag is open.
    scratch: Vec<tempfile::TempDir>,
}

impl Bag {
    /// Opens a bag's folder, the folder above it, one of its files, or a data set's folder.
    pub fn open(path: &Path) -> Result<Self> {
        Self::open_sequence(path, "")
    }

    /// `sequence` chooses among the drives in a data set's folder; empty takes the first.
    pub fn open_sequence(path: &Path, sequence: &str) -> Result<Self> {
        let mut bag = Self {
            path: path.to_path_buf(),
            files: Vec::new(),
            topics: BTreeMap::new(),
            warnings: Vec::new(),
            scratch: Vec::new(),
        };
        let found = files::find(path);
        if (found.is_err() || path.ends_with("radar_data.h5"))
            && let Some(mut dataset) = Dataset::open(path, sequence)?
        {
            bag.warnings.append(&mut dataset.warnings);
            bag.add(path, dataset.topics(), Storage::Folder(Box::new(dataset)));
            return Ok(bag);
        }
        let found = found?;
        for (number, file) in found.iter().enumerate() {
            match files::open(file, &mut bag.scratch) {
                Ok(Opened { storage, topics, is_cut_off }) => {
                    bag.warnings.extend(is_cut_off.then(|| {
                        format!(
                            "{} is cut off or damaged; all that is whole in it was read. Copy it again if there is \
                             a whole one, and stop the recorder before the power",
                            file.display()
                        )
                    }));
                    bag.add(file, topics, storage);
                }
                // A power loss may leave nothing of the part that was being written.
                Err(error) if number > 0 && number + 1 == found.len() => bag.warnings.push(format!(
                    "the last part, {}, is cut off or damaged and was left out: {error:#}. Copy it again if there is \
                     a whole one, and stop the recorder before the power",
                    file.display()
                )),
                Err(error) => return Err(error.context(file.display().to_string())),
            }
        }
        Ok(bag)
    }

    fn add(&mut self, file: &Path, topics: Vec<(String, Topic)>, storage: Storage) {
        for (name, topic) in topics {
            let total = self.topics.entry(name).or_insert(Topic { count: 0, ..topic.clone() });
            total.count = total.count.saturating_add(topic.count);
        }
        match (self.files.last_mut(), storage) {
            // ROS 1 bags may overlap in time, as when each sensor has its own.
            (Some((_, Storage::Ros1(earlier))), Storage::Ros1(own)) => earlier.merge(own),
            (_, storage) => self.files.push((file.to_path_buf(), storage)),
        }
    }

    pub fn kind_of(&self, topic: &str) -> Option<MessageKind> {
        MessageKind::of_type(&self.topics.get(topic)?.type_name)
    }

    /// The topics of the wanted kinds that have messages.
    pub fn topics_of(&self, is_wanted: impl Fn(MessageKind) -> bool) -> Vec<&str> {
        let with_messages = self.topics.iter().filter(|(_, topic)| topic.count > 0).map(|(name, _)| name.as_str());
        with_messages.filter(|name| self.kind_of(name).is_some_and(&is_wanted)).collect()
    }

    /// Visits what can be decoded, with its time of recording, for as long as the visitor returns true.
    pub(crate) fn peek(&self, topics: &[&str], mut visit: impl FnMut(Decoded, Stamp) -> bool) -> Result<()> {
        // Not every kind of file can skip what follows the last of them.
        let counts = topics.iter().filter_map(|topic| self.topics.get(*topic)).map(|topic| topic.count);
        let mut left = counts.fold(0, u64::saturating_add);
        self.read(topics, |message| {
            left = left.wrapping_sub(1);
            let decoded = self.kind_of(message.topic).and_then(|kind| decode(kind, &message).ok());
            Ok(if decoded.is_none_or(|own| visit(own, message.recorded)) && left > 0 {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(())
            })
        })
    }

    /// The same for the messages that are whole inputs by themselves, with their headers' stamps.
    pub fn peek_inputs(&self, topics: &[&str], mut visit: impl FnMut(Input, Stamp) -> bool) -> Result<()> {
        self.peek(
            topics,
            |decoded, recorded| if let Decoded::Whole(input, _) = decoded { visit(input, recorded) } else { false },
        )
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn topics(&self) -> &BTreeMap<String, Topic> {
        &self.topics
    }

    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The truth that a data set's folder holds.
    pub fn truth(&self) -> Option<&Trajectory> {
        self.files
            .iter()
            .find_map(|(_, storage)| if let Storage::Folder(dataset) = storage { dataset.truth.as_ref() } else { None })
    }

    /// Visits the messages of `topics` in the order of recording, until the visitor breaks or fails.
    pub fn read(&self, topics: &[&str], mut visit: impl FnMut(Message) -> Result<ControlFlow<()>>) -> Result<()> {
        let mut outcome = Ok(ControlFlow::Continue(()));
        for (file, storage) in self.files.iter().filter(|_| !topics.is_empty()) {
            let mut visitor = |message: Message| {
                outcome = match message.data.starts_with(&ZSTD_MAGIC) {
                    true => match unpack(message.data) {
                        Ok(data) => visit(Message { data: &data, ..message }),
                        Err(error) => {
                            let damage = format!("{}: a compressed message cannot be unpacked: {error}", message.topic);
                            visit(Message { data: &[], damage: Some(&damage), ..message })
                        }
                    },
                    false => visit(message),
                };
                *outcome.as_ref().unwrap_or(&ControlFlow::Break(()))
            };
            match storage {
                Storage::Mcap(mcap) => mcap.read(topics, &mut visitor),
                Storage::Sqlite(sqlite) => sqlite.read(topics, &mut visitor),
                Storage::Ros1(ros1) => ros1.read(topics, &mut visitor),
                Storage::Folder(dataset) => dataset.read(topics, &mut visitor),
            }
            .with_context(|| format!("{} is damaged", file.display()))?;
            if !matches!(outcome, Ok(ControlFlow::Continue(()))) {
                break;
            }
        }
        outcome.map(drop)
    }
}

/// CDR never starts like zstd, so a compressed message is known by its first bytes.
fn unpack(packed: &[u8]) -> Result<Vec<u8>> {
    let unpacked = || Ok::<_, std::io::Error>(zstd::Decoder::new(packed)?.take(limits::MESSAGE_BYTES as u64 + 1));
    // Where the frame does not state its size, it is unpacked once just to count.
    let stated = zstd::zstd_safe::get_frame_content_size(packed).ok().flatten();
    let size = stated.map_or_else(|| std::io::copy(&mut unpacked()?, &mut std::io::sink()), Ok)?;
    limits::check(size.into(), limits::MESSAGE_BYTES, "bytes or more")?;
    let mut data = Vec::new();
    unpacked()?.take(size).read_to_end(&mut data)?;
    Ok(data)
}
