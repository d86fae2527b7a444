//! Tables of numbers as people save them: any usual separator, with comments, a title or a header.

use std::path::Path;

use anyhow::{Result, anyhow, bail};
use fogline_core::Stamp;
use fogline_core::numeric::quantile;

pub(crate) struct Table {
    /// The words of the line above the numbers that names their columns, in lower case.
    pub header: Vec<String>,
    /// Never empty, and all of one length.
    pub rows: Vec<Row>,
}

pub(crate) struct Row {
    pub line: usize,
    pub values: Vec<f64>,
    /// The first value as written, since an f64 cannot hold a time to the nanosecond.
    first: String,
}

impl Table {
    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(&crate::text::read(path)?).map_err(|error| anyhow!("{}: {error}", path.display()))
    }

    pub fn parse(text: &str) -> Result<Self> {
        let mut table = Self { header: Vec::new(), rows: Vec::new() };
        let mut text_above = Vec::new();
        for (text, line) in text.lines().zip(1..) {
            // A spreadsheet's error values start like a comment.
            let is_error =
                ["#VALUE!", "#REF!", "#N/A", "#DIV/0!", "#NUM!", "#NAME?"].iter().any(|error| text.contains(error));
            let own = cells(if is_error { text } else { text.split('#').next().unwrap_or_default() });
            let numbers: Vec<Option<f64>> = own.iter().map(|cell| cell.parse().ok()).collect();
            if table.rows.is_empty() && numbers.iter().flatten().count() * 2 <= numbers.len() {
                text_above.push(text);
                continue;
            }
            if own.is_empty() {
                continue;
            }
            if let Some(bad) = numbers.iter().position(|number| !number.is_some_and(f64::is_finite)) {
                bail!("line {line}: '{}' is not a finite number; correct or remove the line", own[bad]);
            }
            if let Some(first) = table.rows.first().filter(|first| first.values.len() != own.len()) {
                let (expected, found) = (first.values.len(), own.len());
                bail!("line {line} has {found} values, but line {} has {expected}; correct or remove it", first.line);
            }
            table.rows.push(Row { line, values: numbers.into_iter().flatten().collect(), first: own[0].clone() });
        }
        let Some(first) = table.rows.first() else { bail!("no rows of numbers were found") };
        table.header = header_among(&text_above, first.values.len());
        Ok(table)
    }

    /// Decimal places from the first column's unit to nanoseconds. The header may name it. Otherwise a Unix time is told
    /// by its size, and any other by its usual step, which is taken to lie between 2 ms and 2 s if all are whole numbers.
    fn decimals(&self) -> usize {
        let words: Vec<&str> =
            self.header.iter().take(2).flat_map(|name| name.split(|letter: char| !letter.is_alphabetic())).collect();
        let named = [("ns", 0), ("nsec", 0), ("us", 3), ("µs", 3), ("usec", 3), ("ms", 6), ("msec", 6)]
            .into_iter()
            .find(|(unit, _)| words.contains(unit));
        let (size, step) = (
            self.rows[0].values[0].abs(),
            quantile(self.rows.windows(2).map(|pair| pair[1].values[0] - pair[0].values[0]), 0.5),
        );
        let seconds = |decimals: &usize, value: f64| value * 10f64.powi(*decimals as i32 - 9);
        let is_unix =
            |decimals: &usize| (1e8..4e9).contains(&seconds(decimals, size)) && seconds(decimals, step) < 100.0;
        let is_whole = step >= 200.0 || self.rows.iter().all(|row| !row.first.contains('.'));
        let is_usual = |decimals: &usize| is_whole && (0.002..2.0).contains(&seconds(decimals, step));
        let units = || [9, 6, 3, 0].into_iter();
        units().find(is_unix).or(named.map(|(_, decimals)| decimals)).or_else(|| units().find(is_usual)).unwrap_or(9)
    }

    /// The first column as stamps.
    pub fn stamps(&self) -> Vec<Stamp> {
        let decimals = self.decimals();
        let exact = |row: &Row| {
            let (whole, fraction) = row.first.split_once('.').unwrap_or((&row.first, ""));
            let is_plain = fraction.bytes().all(|digit| digit.is_ascii_digit());
            format!("{whole}{fraction:0<decimals$.decimals$}").parse().ok().filter(|_| is_plain)
        };
        let rounded = |row: &Row| (row.values[0] * 10f64.powi(decimals as i32)).round() as i64;
        self.rows.iter().map(|row| Stamp(exact(row).unwrap_or_else(|| rounded(row)))).collect()
    }

    /// The same as `stamps`, if none goes back.
    pub fn sorted_stamps(&self, path: &Path) -> Result<Vec<Stamp>> {
        let stamps = self.stamps();
        if let Some(back) = stamps.windows(2).position(|pair| pair[1] < pair[0]) {
            bail!("{}: line {}: the time goes back; sort the lines by time", path.display(), self.rows[back + 1].line);
        }
        Ok(stamps)
    }
}

/// The last line that has a word for each column and names a time; else the last that has a word for each column, or
/// more than three, as when units stand apart. Titles, comments and a row of units may be on either side of it.
fn header_among(lines: &[&str], columns: usize) -> Vec<String> {
    let is_time = |word: &String| {
        word.split(|letter: char| !letter.is_alphabetic())
            .any(|part| ["t", "time", "stamp", "timestamp"].contains(&part))
    };
    lines
        .iter()
        .map(|line| cells(&line.trim_start_matches('#').to_lowercase()))
        .filter(|words| words.len() == columns || words.len() > 3)
        .max_by_key(|words| words.len() == columns && words.iter().any(is_time))
        .unwrap_or_default()
}

/// A comma is a decimal mark where semicolons, tabs or plain spaces already separate the values.
fn cells(line: &str) -> Vec<String> {
    let line = line.trim().replace('"', "").replace('\u{2212}', "-");
    let words = || line.split_whitespace();
    let is_spaced = words().count() > 3
        && words().all(|word| word.replace(',', ".").parse::<f64>().is_ok() && !word.ends_with(','));
    let mut cells: Vec<String> = if line.contains(';') {
        line.split(';').map(|cell| cell.trim().replace(',', ".")).collect()
    } else if line.contains(',') && !is_spaced {
        line.split(',').map(|cell| cell.trim().to_string()).collect()
    } else {
        words().map(|cell| cell.replace(',', ".")).collect()
    };
    while cells.last().is_some_and(String::is_empty) {
        cells.pop();
    }
    cells
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

    use super::*;

    #[test]
    fn every_spelling_gives_the_same_numbers() {
        for text in [
            "1700000000.25 -1.5 2 3e1\n",
            "Drive 7\n\nt,x,y,z\n1700000000250, -1.5, 2, 30,\n,,,\n",
            "# t x y z\n1700000000,25;-1,5;2;30 # last\n",
            "1700000000250000\t-1,5\t2\t30",
            "\"1700000000250000000\",\"\u{2212}1.5\",\"2\",\"30\"",
        ] {
            let table = Table::parse(text).unwrap();
            assert_eq!(table.rows[0].values[1..], [-1.5, 2.0, 30.0], "{text}");
            assert_eq!(table.stamps(), [Stamp(1_700_000_000_250_000_000)], "{text}");
        }
    }

    #[test]
    fn times_since_boot_are_read_in_any_unit() {
        for text in [
            "512.3 0\n512.4 0",
            "512300 0\n512400 0",
            "512300000 0\n512400000 0",
            "512300000000 0\n512400000000 0",
            "t_ms x y z\n512300.0 0\n512400.0 0",
        ] {
            assert_eq!(Table::parse(text).unwrap().stamps()[1], Stamp(512_400_000_000), "{text}");
        }
    }

    #[test]
    fn the_header_is_the_line_with_a_name_for_each_column() {
        for above in [
            "t_ms,speed,rate",
            "Drive number seven\n# t_ms speed rate\n",
            "t_ms;speed;rate\nms;m/s;rad/s",
            "t_ms speed rate\n# from the wheels of the car",
        ] {
            let table = Table::parse(&format!("{above}\n1500.5 9 0.1")).unwrap();
            assert_eq!(table.header, ["t_ms", "speed", "rate"], "{above}");
            assert_eq!(table.stamps(), [Stamp(1_500_500_000)], "{above}");
        }
        assert!(Table::parse("Drive seven\n1500.5 9 0.1").unwrap().header.is_empty());
    }

    #[test]
    fn errors_name_the_line() {
        for (text, expected) in [
            ("1 2 3\n1 2\n", "line 2 has 2"),
            ("1 nan 3", "line 1: 'nan'"),
            ("1,2,3\n1,,3", "line 2: ''"),
            ("#REF!,2,3", "line 1: '#REF!'"),
        ] {
            assert!(Table::parse(text).err().unwrap().to_string().starts_with(expected), "{text}");
        }
    }

    #[test]
    fn any_text_is_an_error_or_a_rectangle_of_finite_numbers() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(9);
        let alphabet: Vec<char> = "0123456789999.,;e-+ \t\n#\"é".chars().collect();
        for _ in 0..20_000 {
            let text: String =
                (0..rng.random_range(0..40)).map(|_| alphabet[rng.random_range(0..alphabet.len())]).collect();
            if let Ok(table) = Table::parse(&text) {
                assert_eq!(table.stamps().len(), table.rows.len());
                let width = table.rows[0].values.len();
                assert!(
                    table.rows.iter().all(|row| row.values.len() == width && row.values.iter().all(|v| v.is_finite()))
                );
            }
        }
    }
}
