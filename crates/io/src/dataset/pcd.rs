//! Packed binary records, as in a PCD or an HDF5 file.

use anyhow::{Context, Result, bail, ensure};
use fogline_core::limits;

/// A little-endian number in a record.
#[derive(Clone, Copy)]
pub(super) struct Column {
    pub offset: usize,
    pub size: usize,
    /// PCD's letters: F for floating point, I for signed and U for unsigned.
    pub kind: char,
}

impl Column {
    /// NaN if it lies outside the record or is of no known type.
    pub fn value(&self, record: &[u8]) -> f64 {
        let own =
            record.get(self.offset..).and_then(|rest| rest.get(..self.size)).filter(|own| (1..=8).contains(&own.len()));
        let Some(own) = own else { return f64::NAN };
        let mut bytes = [if self.kind == 'I' && own[own.len() - 1] >= 0x80 { 0xFF } else { 0 }; 8];
        bytes[..own.len()].copy_from_slice(own);
        match (self.kind, self.size) {
            ('F', 4) => f32::from_bits(u64::from_le_bytes(bytes) as u32).into(),
            ('F', 8) => f64::from_le_bytes(bytes),
            ('I' | 'U', _) => i64::from_le_bytes(bytes) as f64,
            _ => f64::NAN,
        }
    }
}

/// The named fields of each point in a binary PCD file.
pub(super) fn read<const N: usize>(bytes: &[u8], names: [&str; N]) -> Result<Vec<[f64; N]>> {
    let (mut header, mut length) = (Vec::<Vec<&str>>::new(), 0);
    for line in bytes.split_inclusive(|byte| *byte == b'\n').take(100) {
        length += line.len();
        header.push(std::str::from_utf8(line).unwrap_or_default().split_whitespace().collect());
        if line.starts_with(b"DATA") {
            break;
        }
    }
    let words = |key: &str| {
        header
            .iter()
            .find_map(|line| line.split_first().filter(|(first, _)| **first == key).map(|(_, rest)| rest))
            .with_context(|| format!("it is no PCD file: it has no line {key}"))
    };
    let numbers = |key: &str| {
        words(key)?
            .iter()
            .map(|word| word.parse::<u32>().with_context(|| format!("{key} holds '{word}'")))
            .collect::<Result<Vec<_>>>()
    };
    ensure!(words("DATA")? == ["binary"], "its DATA is not binary");
    let (fields, kinds, sizes) = (words("FIELDS")?, words("TYPE")?, numbers("SIZE")?);
    ensure!(fields.len() == kinds.len() && fields.len() == sizes.len(), "its FIELDS, TYPE and SIZE differ in length");
    ensure!(numbers("COUNT").unwrap_or_default().iter().all(|count| *count == 1), "a field's COUNT is not 1");
    let offset = |index: usize| sizes[..index].iter().map(|size| *size as usize).sum::<usize>();
    let mut columns = Vec::new();
    for name in names {
        let Some(index) = fields.iter().position(|field| *field == name) else { bail!("it has no field {name}") };
        columns.push(Column {
            offset: offset(index),
            size: sizes[index] as usize,
            kind: kinds[index].chars().next().unwrap_or('F'),
        });
    }
    let count =
        limits::check(numbers("POINTS")?.first().map_or(0, |count| (*count).into()), limits::POINTS_A_SCAN, "points")?;
    let records = bytes[length..].chunks_exact(offset(sizes.len()).max(1));
    ensure!(records.len() >= count, "it ends after {} of its {count} points", records.len());
    Ok(records.take(count).map(|record| std::array::from_fn(|k| columns[k].value(record))).collect())
}
