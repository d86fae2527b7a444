//! Replaces a map's folder at one stroke: the new one is written beside it, and the two change names.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::{KEYFRAMES, MANIFEST, OWN_FILES};

fn beside(folder: &Path, ending: &str) -> PathBuf {
    let mut name = std::ffi::OsString::from(".");
    name.extend([folder.file_name().unwrap_or_default(), ending.as_ref()]);
    folder.with_file_name(name)
}

/// Where the earlier map is for a moment, on a file system that cannot exchange two names.
pub(super) fn set_aside(folder: &Path) -> PathBuf {
    beside(folder, ".earlier")
}

/// `fill` writes the files into the folder that it is given.
pub(super) fn replace(folder: &Path, fill: impl FnOnce(&Path) -> Result<()>) -> Result<()> {
    // Through any symbolic link, which must stay one.
    let folder = fs::canonicalize(folder).or_else(|_| std::path::absolute(folder))?;
    let (new, aside) = (beside(&folder, ".saving"), set_aside(&folder));
    if aside.exists() && !folder.exists() {
        fs::rename(&aside, &folder)?;
    }
    if folder.exists() {
        let is_empty = fs::read_dir(&folder).context("it is not a folder that can be read")?.next().is_none();
        ensure!(
            is_empty || [MANIFEST, KEYFRAMES].iter().any(|name| folder.join(name).exists()),
            "that folder holds other things and no Fogline map; give a new folder, such as one inside it"
        );
    }
    // What a killed save has left.
    [&new, &aside].into_iter().try_for_each(|stale| retire(stale, &folder))?;

    let filled = fs::create_dir_all(&new).map_err(Into::into).and_then(|()| fill(&new)).inspect(|()| sync_folder(&new));
    let outcome = filled.and_then(|()| Ok(exchange(&new, &folder, &aside)?));
    let tidied = [&new, &aside].into_iter().try_for_each(|old| retire(old, &folder));
    outcome
        .context("any earlier map there is unchanged; check the free space, and that the folder above is writable")?;
    sync_folder(folder.parent().unwrap_or(&folder));
    Ok(tidied?)
}

/// A file of the new folder, with a checksum of what is written to it.
pub(super) struct NewFile(BufWriter<File>, crc32fast::Hasher);

impl NewFile {
    pub fn create(folder: &Path, name: &str) -> io::Result<Self> {
        Ok(Self(BufWriter::with_capacity(1 << 17, File::create(folder.join(name))?), Default::default()))
    }

    /// Returns the checksum, once all is on the disk.
    pub fn finish(self) -> io::Result<u32> {
        self.0.into_inner()?.sync_all()?;
        Ok(self.1.finalize())
    }
}

impl Write for NewFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes).inspect(|count| self.1.update(&bytes[..*count]))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

/// Not every system lets a folder be synchronised.
fn sync_folder(folder: &Path) {
    _ = File::open(folder).and_then(|folder| folder.sync_all());
}

fn exchange(new: &Path, folder: &Path, aside: &Path) -> io::Result<()> {
    if !folder.exists() {
        return fs::rename(new, folder);
    }
    #[cfg(target_os = "linux")]
    {
        use rustix::fs::{CWD, RenameFlags, renameat_with};
        if renameat_with(CWD, new, CWD, folder, RenameFlags::EXCHANGE).is_ok() {
            return Ok(());
        }
    }
    fs::rename(folder, aside)?;
    fs::rename(new, folder).or_else(|error| fs::rename(aside, folder).and(Err(error)))
}

/// Deletes a map's own files and its folder. What the user has put beside them moves to the present map.
fn retire(old: &Path, present: &Path) -> io::Result<()> {
    let Ok(entries) = fs::read_dir(old) else { return Ok(()) };
    for name in entries.map(|entry| entry.map(|entry| entry.file_name())).collect::<io::Result<Vec<_>>>()? {
        match OWN_FILES.iter().any(|own| name == *own) {
            true => fs::remove_file(old.join(&name))?,
            false => fs::rename(old.join(&name), present.join(&name))?,
        }
    }
    fs::remove_dir(old)
}
