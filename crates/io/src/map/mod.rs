//! A map's folder: the versioned keyframes and graph, and the drawings that other software reads.

mod exports;
pub mod journal;
mod records;
mod shelf;
mod swap;

use std::collections::BTreeMap;
use std::fs;
use std::io::Write;
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use fogline_core::drawing::MapDrawing;
use fogline_core::keyframe::Map;
use serde::{Deserialize, Serialize};

pub use shelf::Shelf;
use swap::NewFile;

const VERSION: u32 = 1;
const FORMAT: &str = "fogline-map";
const MANIFEST: &str = "manifest.json";
const KEYFRAMES: &str = "keyframes.jsonl";
const LOOPS: &str = "loops.jsonl";
const CELLS: &str = "cells.zst";
const OWN_FILES: [&str; 7] = [MANIFEST, KEYFRAMES, LOOPS, CELLS, "map.pcd", "map.pgm", "map.yaml"];
const FIX: &str = "The map is damaged; restore it from a copy, or save it again";

#[derive(Serialize, Deserialize)]
struct Manifest {
    format: String,
    version: u32,
    /// By file. Defaulted, so that a later version without it is still told by its number.
    #[serde(default)]
    crc32: BTreeMap<String, u32>,
}

/// Replaces any earlier map in `folder` at one stroke; until then, and after any failure, that one is whole.
pub fn save(folder: &Path, map: &Map, drawing: &MapDrawing) -> Result<()> {
    save_from_shelf(folder, map, &Shelf::default(), drawing)
}

/// The same, for a map whose keyframes have put their cells on a shelf.
pub fn save_from_shelf(folder: &Path, map: &Map, shelf: &Shelf, drawing: &MapDrawing) -> Result<()> {
    let save = || -> Result<()> {
        ensure!(!map.keyframes.is_empty(), "there is no keyframe yet");
        swap::replace(folder, |new| {
            let (own, exported) = rayon::join(|| write_own(new, map, shelf), || exports::write(new, drawing));
            exported?;
            let manifest = Manifest { format: FORMAT.into(), version: VERSION, crc32: own? };
            let mut file = NewFile::create(new, MANIFEST)?;
            writeln!(file, "{}", serde_json::to_string_pretty(&manifest)?)?;
            Ok(file.finish().map(drop)?)
        })
    };
    save().with_context(|| format!("cannot save the map in {}", folder.display()))
}

/// Returns the files' checksums.
fn write_own(folder: &Path, map: &Map, shelf: &Shelf) -> Result<BTreeMap<String, u32>> {
    let create = |name| NewFile::create(folder, name);
    let (mut keyframes, mut loops, mut cells) = (create(KEYFRAMES)?, create(LOOPS)?, create(CELLS)?);
    records::write_keyframes(map, shelf, &mut keyframes, &mut cells)?;
    records::write_loops(map, &mut loops)?;
    let files = [(KEYFRAMES, keyframes), (LOOPS, loops), (CELLS, cells)];
    files.into_iter().map(|(name, file)| Ok((name.to_string(), file.finish()?))).collect()
}

/// Reads a saved map. `path` is its folder, a file in it, or the results folder of the run that made it.
///
/// # Errors
///
/// If there is no map, or it is damaged, or a later Fogline wrote it.
pub fn load(path: &Path) -> Result<Map> {
    ensure!(!journal::is_journal(path), "{} is a journal; `fogline recover` makes a map of it", path.display());
    let folder = [path.to_path_buf(), path.join("map"), swap::set_aside(path)]
        .into_iter()
        .chain(path.parent().filter(|_| path.is_file()).map(Path::to_path_buf))
        .find(|folder| folder.join(MANIFEST).is_file())
        .ok_or_else(|| {
            anyhow!("{}: there is no such file, so this is no Fogline map; give a folder that `fogline run` or save_map wrote", path.join(MANIFEST).display())
        })?;
    let damaged =
        |name: &str, cause: &dyn std::fmt::Display| anyhow!("{}: {cause}. {FIX}", folder.join(name).display());
    let read = |name: &str| fs::read(folder.join(name)).map_err(|error| damaged(name, &error));

    let manifest: Manifest =
        serde_json::from_str(&crate::text::read(&folder.join(MANIFEST))?).map_err(|error| damaged(MANIFEST, &error))?;
    ensure!(manifest.format == FORMAT && manifest.version > 0, damaged(MANIFEST, &"it names no Fogline map format"));
    ensure!(
        manifest.version <= VERSION,
        "{}: the map has format version {}, which is newer than the {VERSION} that this Fogline reads; upgrade Fogline",
        folder.join(MANIFEST).display(),
        manifest.version
    );

    // The checksums come last, since a line that cannot be read says more. Git on Windows changes the line ends.
    let text = |name: &str| Ok::<_, anyhow::Error>(String::from_utf8_lossy(&read(name)?).replace("\r\n", "\n"));
    let (keyframes, loops, cells) = (text(KEYFRAMES)?, text(LOOPS)?, read(CELLS)?);
    let check = |name: &str, bytes: &[u8]| match manifest.crc32.get(name) == Some(&crc32fast::hash(bytes)) {
        true => Ok(()),
        false => {
            Err(damaged(name, &format!("its checksum is not the one in {MANIFEST}, so it was changed or cut short")))
        }
    };
    let records = records::parse_keyframes(&keyframes).map_err(|error| damaged(KEYFRAMES, &error))?;
    check(KEYFRAMES, keyframes.as_bytes())?;
    check(CELLS, &cells)?;
    let keyframes = records::with_cells(records, &cells).map_err(|error| damaged(CELLS, &error))?;
    let map =
        Map { loops: records::parse_loops(&loops, &keyframes).map_err(|error| damaged(LOOPS, &error))?, keyframes };
    check(LOOPS, loops.as_bytes())?;
    Ok(map)
}
