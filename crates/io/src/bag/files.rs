//! Finds a bag's files, and tells their format by their first bytes.

use std::fs::{self, File};
use std::io::{ErrorKind, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use tempfile::TempDir;

use super::mcap_file::McapFile;
use super::ros1::{self, Ros1Bag};
use super::sqlite_file::SqliteFile;
use super::{Topic, ZSTD_MAGIC, salvage};
use crate::dataset::Dataset;

const ENDINGS: [&str; 4] = [".mcap", ".db3", ".mcap.zstd", ".db3.zstd"];
const EXPECTED: &str = "Give a ROS 2 bag (its folder, or a .mcap or .db3 file), a ROS 1 .bag, or the folder of an Oxford, \
    Boreas, MulRan, RADIATE, nuScenes, RadarScenes or View-of-Delft drive";

pub(super) enum Storage {
    Mcap(Box<McapFile>),
    Sqlite(SqliteFile),
    Ros1(Ros1Bag),
    Folder(Box<Dataset>),
}

pub(super) struct Opened {
    pub storage: Storage,
    pub topics: Vec<(String, Topic)>,
    pub is_cut_off: bool,
}

pub(super) fn find(path: &Path) -> Result<Vec<PathBuf>> {
    let shown = path.display();
    let kind = fs::metadata(path).map_err(|error| anyhow!("cannot open {shown}: {error}. {EXPECTED}"))?;
    if path.ends_with("metadata.yaml") {
        return find(path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new(".")));
    }
    if !kind.is_dir() {
        return Ok(vec![path.to_path_buf()]);
    }
    let entries = fs::read_dir(path).with_context(|| format!("cannot list {shown}"))?;
    let mut names: Vec<String> =
        entries.flatten().map(|entry| entry.file_name().to_string_lossy().into_owned()).collect();
    // By length first, so that part 10 follows part 9.
    names.sort_by_key(|name| (name.len(), name.clone()));
    // `ros2 bag play` leaves an unpacked copy beside a compressed file, and macOS leaves hidden ones.
    let is_copy = |name: &str| name.starts_with("._") || names.contains(&format!("{name}.zstd"));
    let is_part = |name: &&String| ENDINGS.iter().any(|ending| name.ends_with(ending)) && !is_copy(name);
    let parts: Vec<&String> = names.iter().filter(is_part).collect();
    if parts.is_empty() {
        if path.join("bag").is_dir() {
            return find(&path.join("bag"));
        }
        let is_ros1 = |name: &&String| (name.ends_with(".bag") || name.ends_with(".bag.active")) && !is_copy(name);
        if names.iter().any(|name| is_ros1(&name)) {
            return Ok(names.iter().filter(is_ros1).map(|name| path.join(name)).collect());
        }
        let held = if names.is_empty() { "nothing".to_string() } else { names[..names.len().min(12)].join(", ") };
        bail!("{shown} is not a bag: it has no .mcap, .db3 or .bag file, and holds {held}. {EXPECTED}");
    }
    for listed in listed_parts(path) {
        let is_present = |name: &&String| name.trim_end_matches(".zstd") == listed.trim_end_matches(".zstd");
        if parts.len() > 1 && !parts.iter().any(is_present) {
            bail!(
                "{shown}: metadata.yaml lists {listed}, which is missing. Restore it, or remove metadata.yaml to read the rest"
            );
        }
    }
    Ok(parts.into_iter().map(|name| path.join(name)).collect())
}

/// The base names in metadata.yaml, whose folders are often out of date.
fn listed_parts(folder: &Path) -> Vec<String> {
    let metadata = crate::yaml::read(&folder.join("metadata.yaml")).unwrap_or_default();
    let listed = metadata["rosbag2_bagfile_information"]["relative_file_paths"].as_array();
    listed.into_iter().flatten().filter_map(|path| Some(path.as_str()?.rsplit('/').next()?.to_string())).collect()
}

fn first_bytes(path: &Path) -> Result<Vec<u8>> {
    let mut start = Vec::new();
    File::open(path)?.take(16).read_to_end(&mut start)?;
    Ok(start)
}

/// `scratch` gets the folders of any copies, which must outlive what is opened.
pub(super) fn open(path: &Path, scratch: &mut Vec<TempDir>) -> Result<Opened> {
    let (path, is_cut_off) = unpacked(path, scratch)?;
    let start = first_bytes(&path)?;
    if start.starts_with(mcap::MAGIC) {
        let mut file = McapFile::open(&path)?;
        let topics = file.topics().context("it is damaged")?;
        Ok(Opened { topics, is_cut_off: is_cut_off || file.is_cut_off, storage: Storage::Mcap(Box::new(file)) })
    } else if start.starts_with(ros1::MAGIC) {
        let bag = Ros1Bag::open(&path).context("it is damaged")?;
        Ok(Opened { topics: bag.topics(), is_cut_off: is_cut_off || bag.is_cut_off, storage: Storage::Ros1(bag) })
    } else if start.starts_with(b"SQLite format 3") {
        open_sqlite(path, is_cut_off, scratch)
    } else {
        let found = if start.is_empty() {
            "it is empty".to_string()
        } else {
            format!("it starts with \"{}\"", start.escape_ascii())
        };
        bail!("not a bag: {found}, and is not MCAP, SQLite or ROS 1's format 2.0. {EXPECTED}")
    }
}

fn scratch_file(scratch: &mut Vec<TempDir>) -> Result<PathBuf> {
    let folder = tempfile::tempdir().context("cannot make a temporary folder; set TMPDIR")?;
    let file = folder.path().join("part");
    scratch.push(folder);
    Ok(file)
}

/// The file itself or, if it is compressed, a plain copy; and whether that is cut off.
fn unpacked(path: &Path, scratch: &mut Vec<TempDir>) -> Result<(PathBuf, bool)> {
    if !first_bytes(path)?.starts_with(&ZSTD_MAGIC) {
        return Ok((path.to_path_buf(), false));
    }
    let copy = scratch_file(scratch)?;
    let outcome = zstd::stream::copy_decode(File::open(path)?, File::create(&copy)?);
    let is_cut_off = outcome.as_ref().is_err_and(|error| error.kind() == ErrorKind::UnexpectedEof);
    if !is_cut_off || fs::metadata(&copy)?.len() == 0 {
        outcome.context("cannot unpack it in the temporary folder")?;
    }
    Ok((copy, is_cut_off))
}

fn open_sqlite(mut path: PathBuf, is_cut_off: bool, scratch: &mut Vec<TempDir>) -> Result<Opened> {
    // A recorder that was killed leaves its last messages in the log, which SQLite reads only where it may write.
    let log = |database: &Path| PathBuf::from_iter([[database.as_os_str(), "-wal".as_ref()].join("".as_ref())]);
    let has_log = fs::metadata(log(&path)).is_ok_and(|log| log.len() > 0);
    if has_log {
        let copy = scratch_file(scratch)?;
        for (from, to) in [(path.clone(), copy.clone()), (log(&path), log(&copy))] {
            std::io::copy(&mut File::open(from)?, &mut File::create(to)?)?;
        }
        path = copy;
    }
    let file = SqliteFile::new(&path, !has_log)?;
    // The last page may be partly there, and SQLite would read zeros for the rest.
    let is_whole = !is_cut_off && fs::metadata(&path)?.len().is_multiple_of(salvage::page_size(&path)? as u64);
    let error = match file.topics() {
        Ok(topics) if is_whole => return Ok(Opened { topics, is_cut_off, storage: Storage::Sqlite(file) }),
        other => other.err(),
    };
    let copy = scratch_file(scratch)?;
    salvage::copy_what_is_whole(&path, &copy).map_err(|own| error.unwrap_or(own)).context("it is damaged")?;
    let file = SqliteFile::new(&copy, true)?;
    Ok(Opened { topics: file.topics()?, is_cut_off: true, storage: Storage::Sqlite(file) })
}
