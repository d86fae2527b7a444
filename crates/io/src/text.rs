//! The one place where text files are decoded.

use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, bail};
use fogline_core::limits;

/// The file's text with `\n` line ends, from UTF-8 or UTF-16 with or without a byte-order mark.
pub(crate) fn read(path: &Path) -> Result<String> {
    read_at_most(path, limits::BLOCK_BYTES)
}

pub(crate) fn read_at_most(path: &Path, most_bytes: usize) -> Result<String> {
    let read = || {
        let (file, mut bytes) = (std::fs::File::open(path)?, Vec::new());
        limits::check(file.metadata()?.len().into(), most_bytes, "bytes")?;
        // A pipe has no length.
        limits::check(file.take(most_bytes as u64 + 1).read_to_end(&mut bytes)? as u128, most_bytes, "bytes or more")?;
        anyhow::Ok(bytes)
    };
    let bytes = read().with_context(|| format!("cannot read {}", path.display()))?;
    let text = decode(&bytes);
    if text.contains('\0') {
        bail!("{} is not a text file; save it as plain UTF-8", path.display());
    }
    Ok(text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n").replace('\u{a0}', " "))
}

fn decode(bytes: &[u8]) -> String {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&bytes.chunks_exact(2).map(|pair| unit([pair[0], pair[1]])).collect::<Vec<_>>())
    };
    match bytes {
        [0xFF, 0xFE, ..] | [1..=255, 0, ..] => utf16(u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..=255, ..] => utf16(u16::from_be_bytes),
        // Letters in a legacy code page can only be in comments and titles, where they do no harm.
        _ => String::from_utf8_lossy(bytes).into_owned(),
    }
}
