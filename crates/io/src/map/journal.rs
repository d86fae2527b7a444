//! The journal: keyframes and loops appended to one file as they come, so that a crash loses none of the map.
//!
//! After the first line, each entry is its length and its CRC-32 as little-endian u32, a line of JSON, and for a
//! keyframe its packed cells. An entry that a crash has cut short ends the journal.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use fogline_core::keyframe::{JudgedLoop, Keyframe, KeyframeId, Loop, PlacedKeyframe};
use serde::{Deserialize, Serialize};

use super::records::{self, KeyframeRecord, LoopRecord};

const FORMAT: &str = "fogline-journal ";
const VERSION: u32 = 1;
const MAX_ENTRY_BYTES: usize = 4 << 20;
/// So many earlier journals stay beside the present one.
const KEPT: u32 = 3;

/// Who sent a keyframe, and as which of its messages.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Serial {
    pub sender: u64,
    pub number: u64,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Entry {
    /// The folder of the saved map that the later entries extend.
    Map(PathBuf),
    Keyframe(Serial, Arc<Keyframe>),
    Loop(Box<Loop>),
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Head {
    Map(PathBuf),
    Keyframe { serial: Serial, drive: i64, is_provisional: bool, record: Box<KeyframeRecord> },
    Loop { from: (i64, u32), to: (i64, u32), record: Box<LoopRecord> },
}

fn encode(entry: &Entry) -> Result<Vec<u8>> {
    let (head, cells) = match entry {
        Entry::Map(folder) => (Head::Map(folder.clone()), Vec::new()),
        Entry::Keyframe(serial, keyframe) => {
            let placed = PlacedKeyframe {
                keyframe: keyframe.clone(),
                map_from_base: keyframe.odom_from_base,
                follows_previous: true,
            };
            let (drive, is_provisional) = (keyframe.id.drive, keyframe.is_provisional);
            let record = KeyframeRecord::of(&placed, 0).into();
            (
                Head::Keyframe { serial: *serial, drive, is_provisional, record },
                records::pack_cells(&placed.keyframe.cells)?,
            )
        }
        Entry::Loop(found) => {
            let [from, to] = [found.from, found.to].map(|id| (id.drive, id.index));
            let record = LoopRecord::of(&JudgedLoop { found: (**found).clone(), is_kept: false }, 0, 0).into();
            (Head::Loop { from, to, record }, Vec::new())
        }
    };
    let body = [&serde_json::to_vec(&head)?[..], b"\n", &cells].concat();
    Ok([&(body.len() as u32).to_le_bytes()[..], &crc32fast::hash(&body).to_le_bytes(), &body].concat())
}

fn decode(body: &[u8]) -> Result<Entry> {
    let (line, cells) = body.split_at(body.iter().position(|byte| *byte == b'\n').context("it has no first line")?);
    Ok(match serde_json::from_slice(line)? {
        Head::Map(folder) => Entry::Map(folder),
        Head::Keyframe { serial, drive, is_provisional, record } => {
            let mut keyframe = records::with_cells(vec![record.placed(drive)?], &cells[1..])?.remove(0).keyframe;
            Arc::make_mut(&mut keyframe).is_provisional = is_provisional;
            Entry::Keyframe(serial, keyframe)
        }
        Head::Loop { from, to, record } => {
            let [from, to] = [from, to].map(|(drive, index)| KeyframeId { drive, index });
            Entry::Loop(record.judged(from, to)?.found.into())
        }
    })
}

pub(super) fn is_journal(path: &Path) -> bool {
    let mut start = [0; FORMAT.len()];
    File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok() && start == FORMAT.as_bytes()
}

pub struct Contents {
    pub entries: Vec<Entry>,
    /// The bytes that hold them, and those that follow and make no whole entry.
    whole_bytes: u64,
    pub spoilt_bytes: u64,
}

pub fn read(path: &Path) -> Result<Contents> {
    let read = || {
        let (mut file, mut first) = (BufReader::new(File::open(path)?), Vec::new());
        file.by_ref().take(40).read_until(b'\n', &mut first)?;
        match String::from_utf8_lossy(&first).strip_prefix(FORMAT).and_then(|rest| rest.trim_end().parse::<u32>().ok())
        {
            Some(version) => ensure!(
                version <= VERSION,
                "it has format version {version}, which is newer than the {VERSION} that this Fogline reads; upgrade Fogline"
            ),
            None => bail!("it is no Fogline journal; give the file that the pose_graph node names in its log"),
        }
        let (mut entries, mut whole_bytes) = (Vec::new(), first.len() as u64);
        while let Some(body) = next_body(&mut file) {
            entries.push(decode(&body).with_context(|| format!("entry {} is damaged", entries.len() + 1))?);
            whole_bytes += 8 + body.len() as u64;
        }
        Ok(Contents {
            entries,
            whole_bytes,
            spoilt_bytes: file.get_ref().metadata()?.len().saturating_sub(whole_bytes),
        })
    };
    read().with_context(|| format!("cannot read the journal {}", path.display()))
}

fn next_body(file: &mut impl Read) -> Option<Vec<u8>> {
    let mut word = || {
        let mut bytes = [0; 4];
        file.read_exact(&mut bytes).ok().map(|()| u32::from_le_bytes(bytes))
    };
    let (length, crc32) = (word()? as usize, word()?);
    // After a power loss the end of a file may be zeros.
    let mut body = vec![0; (1..=MAX_ENTRY_BYTES).contains(&length).then_some(length)?];
    (file.read_exact(&mut body).is_ok() && crc32fast::hash(&body) == crc32).then_some(body)
}

pub struct Writer {
    file: File,
    whole_bytes: u64,
}

impl Writer {
    /// A journal that is there becomes PATH.1, and so on.
    pub fn create(path: &Path) -> Result<Self> {
        ensure!(
            is_journal(path) || fs::metadata(path).map_or(true, |own| own.is_file() && own.len() == 0),
            "something else is there"
        );
        path.parent().map(fs::create_dir_all).transpose()?;
        let earlier =
            |age: u32| if age == 0 { path.to_path_buf() } else { PathBuf::from(format!("{}.{age}", path.display())) };
        for age in (0..KEPT).rev().filter(|age| path.exists() && is_journal(&earlier(*age))) {
            fs::rename(earlier(age), earlier(age + 1))?;
        }
        let mut writer = Self { file: File::options().create(true).append(true).open(path)?, whole_bytes: 0 };
        writer.write(format!("{FORMAT}{VERSION}\n").as_bytes())?;
        Ok(writer)
    }

    pub fn resume(path: &Path, contents: &Contents) -> Result<Self> {
        let file = File::options().append(true).open(path)?;
        file.set_len(contents.whole_bytes)?;
        Ok(Self { file, whole_bytes: contents.whole_bytes })
    }

    pub fn append(&mut self, entry: &Entry) -> Result<()> {
        self.write(&encode(entry)?)
    }

    /// On a full disk half an entry would hide all later ones, so it is taken back.
    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.file.write_all(bytes).inspect_err(|_| _ = self.file.set_len(self.whole_bytes))?;
        self.whole_bytes += bytes.len() as u64;
        Ok(self.file.sync_data()?)
    }
}
