//! The one place where text files are decoded.

use std::path::Path;

use anyhow::{Context, Result, bail};

/// The file's text with `\n` line ends, from UTF-8 or UTF-16 with or without a byte-order mark.
pub(crate) fn read(path: &Path) -> Result<String> {
    let bytes = std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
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
