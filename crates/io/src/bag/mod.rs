//! ROS 2 bags in MCAP and SQLite, and data-set folders. Messages are streamed, and nothing is ever written beside the bag.

mod files;
mod mcap_file;
mod schema;
mod sqlite_file;
mod writer;

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use fogline_core::Stamp;

use crate::dataset::Dataset;
use crate::trajectory::Trajectory;
use files::Storage;
pub use writer::BagWriter;

/// No record, chunk or message may be larger. It stops a corrupt length from exhausting memory.
const MAX_RECORD_BYTES: usize = 1 << 30;
const ZSTD_MAGIC: [u8; 4] = [0x28, 0xB5, 0x2F, 0xFD];

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Topic {
    pub type_name: String,
    pub count: u64,
}

pub struct Message<'a> {
    pub topic: &'a str,
    /// When it was recorded, which need not be on the clock of its header.
    pub recorded: Stamp,
    pub data: &'a [u8],
    /// Why there is no data, for a scan whose file is broken.
    pub damage: Option<&'a str>,
}

pub(crate) type Visitor<'a> = dyn FnMut(Message) -> ControlFlow<()> + 'a;

pub struct Bag {
    path: PathBuf,
    files: Vec<(PathBuf, Storage)>,
    topics: BTreeMap<String, Topic>,
    warnings: Vec<String>,
    /// Holds unpacked copies for as long as the bag is open.
    _scratch: Vec<tempfile::TempDir>,
}

impl Bag {
    /// Opens a bag's folder, the folder above it, one of its files, or a data set's folder.
    pub fn open(path: &Path) -> Result<Self> {
        let (mut files, mut scratch, mut warnings) = (Vec::new(), Vec::new(), Vec::new());
        let mut topics = BTreeMap::<String, Topic>::new();
        let mut open =
            |file: PathBuf| Ok((files::open(&file, &mut scratch).with_context(|| file.display().to_string())?, file));
        let parts = match files::find(path) {
            Ok(files) => files.into_iter().map(&mut open).collect::<Result<Vec<_>>>()?,
            Err(no_bag) => vec![(Storage::Folder(Box::new(Dataset::open(path)?.ok_or(no_bag)?)), path.to_path_buf())],
        };
        for (mut storage, file) in parts {
            let own = match &mut storage {
                Storage::Mcap(mcap) => mcap.topics(),
                Storage::Sqlite(sqlite) => sqlite.topics(),
                Storage::Folder(dataset) => {
                    warnings.append(&mut dataset.warnings);
                    Ok(dataset.topics())
                }
            };
            for (name, topic) in own.with_context(|| format!("{} is damaged", file.display()))? {
                let total = topics.entry(name).or_insert(Topic { count: 0, ..topic.clone() });
                total.count = total.count.saturating_add(topic.count);
            }
            if matches!(&storage, Storage::Mcap(mcap) if mcap.is_cut_off) {
                warnings.push(format!("{} is cut off or damaged; it was read up to that point", file.display()));
            }
            files.push((file, storage));
        }
        Ok(Self { path: path.to_path_buf(), files, topics, warnings, _scratch: scratch })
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
                    true => unpack(&message).and_then(|data| visit(Message { data: &data, ..message })),
                    false => visit(message),
                };
                *outcome.as_ref().unwrap_or(&ControlFlow::Break(()))
            };
            match storage {
                Storage::Mcap(mcap) => mcap.read(topics, &mut visitor),
                Storage::Sqlite(sqlite) => sqlite.read(topics, &mut visitor),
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
fn unpack(message: &Message) -> Result<Vec<u8>> {
    let mut data = Vec::new();
    let mut limited = std::io::Read::take(zstd::Decoder::new(message.data)?, MAX_RECORD_BYTES as u64);
    std::io::copy(&mut limited, &mut data)
        .with_context(|| format!("{}: a compressed message is damaged", message.topic))?;
    Ok(data)
}
