//! RADIATE: `Navtech_Polar/NNNNNN.png` with a row for each range bin, and their times in `Navtech_Polar.txt`.

use std::collections::HashMap;
use std::path::Path;

use anyhow::{Result, bail};
use fogline_core::input::PolarGeometry;

use super::{Dataset, numbered_files, polar};
use crate::table::Table;

pub(super) fn open(folder: &Path) -> Result<Option<Dataset>> {
    let images = numbered_files(&folder.join("Navtech_Polar"), ".png");
    if images.is_empty() {
        return Ok(None);
    }
    let list = folder.join("Navtech_Polar.txt");
    let mut stamps = HashMap::new();
    for (text, line) in crate::text::read(&list)?.lines().zip(1..).filter(|(text, _)| !text.trim().is_empty()) {
        let parse = || {
            let ["Frame:", number, "Time:", time] = text.split_whitespace().collect::<Vec<_>>()[..] else {
                return None;
            };
            Some((number.parse::<i64>().ok()?, Table::parse(time).ok()?.stamps()[0]))
        };
        let Some((number, stamp)) = parse() else {
            bail!("{}: line {line} is not 'Frame: NUMBER Time: SECONDS'; correct or remove it", list.display());
        };
        stamps.insert(number, stamp);
    }
    let count = images.len();
    let scans: Vec<_> = images.into_iter().filter_map(|(number, file)| Some((*stamps.get(&number)?, file))).collect();
    let warnings = fogline_core::counted_warnings(&[(
        (count - scans.len()) as u64,
        "scans have no line in Navtech_Polar.txt and were skipped; copy that file from the data set again",
    )]);
    // The data set gives neither the chirp's direction nor beta.
    let geometry = PolarGeometry { range_resolution: 0.173611, range_offset: 0.0, doppler_beta: 0.0 };
    Ok(Some(Dataset { warnings, ..polar::dataset(scans, geometry, 0.0) }))
}
