//! Finds the azimuths in a polar image, with the time, angle and chirp of each.
//!
//! A row may start with eleven bytes, little-endian: an i64 time in µs or ns, a u16 encoder count, and a flag that is
//! the chirp's direction if it alternates and otherwise says whether the row is valid.

use std::borrow::Cow;
use std::f64::consts::TAU;

use fogline_core::Stamp;
use fogline_core::config::{ImageLayout, SpinningConfig};
use fogline_core::input::PolarImage;
use fogline_core::sweep::Chirp;

const METADATA_BYTES: usize = 11;
const ENCODER_COUNTS: u16 = 5600;
const MIN_SIDE: usize = 16;

pub(super) struct RowHeader {
    pub time_s: f64,
    pub azimuth: f64,
    pub chirp: Chirp,
    /// Of its power in the image.
    offset: usize,
}

pub(super) struct Rows<'a> {
    pub stamp: Stamp,
    pub duration_s: f64,
    pub azimuth_step: f64,
    pub alternates: bool,
    pub has_times: bool,
    /// Only the valid rows.
    pub headers: Vec<RowHeader>,
    pub bins: usize,
    data: Cow<'a, [u8]>,
}

struct Metadata {
    row: usize,
    time: i64,
    encoder: u16,
    flag: u8,
}

impl<'a> Rows<'a> {
    pub fn read(image: &'a PolarImage, stamp: Stamp, config: &SpinningConfig) -> Result<Self, String> {
        let (height, width) = (image.height as usize, image.width as usize);
        let step = width.max(image.step as usize);
        if !["mono8", "8UC1"].contains(&image.encoding.as_str()) {
            return Err(format!("its encoding is '{}', and a polar scan must be mono8 or 8UC1", image.encoding));
        }
        fogline_core::limits::check_image(image.height, image.width).map_err(|error| error.to_string())?;
        if height.min(width) < MIN_SIDE
            || (step as u128 * (height as u128 - 1) + width as u128) > image.data.len() as u128
        {
            return Err(format!(
                "{height} rows of {width} bytes in {} bytes of data are no polar scan",
                image.data.len()
            ));
        }
        let sense = if config.clockwise { -1.0 } else { 1.0 };
        if let Some(rows) =
            Self::with_metadata(image, step, stamp, sense).filter(|_| config.layout != ImageLayout::RangeRows)
        {
            return Ok(rows);
        }
        let has_range_rows =
            config.layout == ImageLayout::RangeRows || (config.layout == ImageLayout::Auto && height > width);
        let (azimuths, bins, step, data) = match has_range_rows {
            true => (
                width,
                height,
                height,
                (0..width).flat_map(|column| (0..height).map(move |row| image.data[row * step + column])).collect(),
            ),
            false => (height, width, step, Cow::from(&image.data)),
        };
        let header = |row: usize| {
            let turn = row as f64 / azimuths as f64;
            RowHeader {
                time_s: (turn - 0.5) * config.sweep_time,
                azimuth: sense * TAU * turn,
                chirp: Chirp::Up,
                offset: row * step,
            }
        };
        let stamp = stamp.plus_seconds((0.5 - config.stamp_at) * config.sweep_time);
        let headers = (0..azimuths).map(header).collect();
        Ok(Self {
            stamp,
            duration_s: config.sweep_time,
            azimuth_step: TAU / azimuths as f64,
            alternates: false,
            has_times: false,
            headers,
            bins,
            data,
        })
    }

    /// `None` unless the rows' first bytes count time and angle through one turn.
    fn with_metadata(image: &'a PolarImage, step: usize, header_stamp: Stamp, sense: f64) -> Option<Self> {
        let parse = |row: usize| {
            let (time, rest) = image.data[row * step..].split_first_chunk()?;
            Some(Metadata {
                row,
                time: i64::from_le_bytes(*time),
                encoder: u16::from_le_bytes([rest[0], rest[1]]),
                flag: rest[2],
            })
        };
        let mut rows: Vec<Metadata> = (0..image.height as usize).filter_map(parse).collect();
        let count = rows.len();
        let alternates =
            rows.windows(2).filter(|pair| (pair[0].flag == 0) != (pair[1].flag == 0)).count() * 10 > count * 9;
        // Boreas leaves the flag unused, so it means validity only where it is often set.
        let has_valid_flag = !alternates && rows.iter().filter(|row| row.flag == 255).count() * 4 > count;
        rows.retain(|row| (!has_valid_flag || row.flag == 255) && row.encoder <= ENCODER_COUNTS);

        let counts_between =
            |from: &Metadata, to: &Metadata| f64::from((to.encoder + ENCODER_COUNTS - from.encoder) % ENCODER_COUNTS);
        let is_step = |pair: &&[Metadata]| {
            let expected = f64::from(ENCODER_COUNTS) * (pair[1].row - pair[0].row) as f64 / count as f64;
            (counts_between(&pair[0], &pair[1]) / expected - 1.0).abs() < 0.6
        };
        if rows.len() * 5 < count || rows.windows(2).filter(is_step).count() * 10 < rows.len() * 8 {
            return None;
        }

        // Rows are stamped as they arrive, in bursts, but the antenna turns evenly. So only the ends' times are used.
        let middle_time = rows[rows.len() / 2].time;
        let mut timed = rows.iter().filter(|row| row.time.abs_diff(middle_time) < 2_000_000_000);
        let (first, last) = (timed.next()?, timed.next_back()?);
        let nanos_a_tick = if last.time - first.time < 5_000_000 { 1000 } else { 1 };
        let [start, end] = [first, last].map(|row| Stamp(row.time.saturating_mul(nanos_a_tick)));
        let row_s = Some(end.seconds_since(start) / (last.row - first.row) as f64).filter(|row_s| *row_s > 0.0)?;
        let middle_row = (count - 1) as f64 / 2.0;
        let middle = start.plus_seconds((middle_row - first.row as f64) * row_s);
        let header = |row: &Metadata| RowHeader {
            time_s: (row.row as f64 - middle_row) * row_s,
            azimuth: sense * TAU * f64::from(row.encoder) / f64::from(ENCODER_COUNTS),
            chirp: if alternates && row.flag == 0 { Chirp::Down } else { Chirp::Up },
            offset: row.row * step + METADATA_BYTES,
        };
        Some(Self {
            // Rows on another clock than the header's give only their spacing.
            stamp: if middle.seconds_since(header_stamp).abs() < 1.0 { middle } else { header_stamp },
            duration_s: row_s * count as f64,
            azimuth_step: TAU / count as f64,
            alternates,
            has_times: true,
            headers: rows.iter().map(header).collect(),
            bins: image.width as usize - METADATA_BYTES,
            data: Cow::from(&image.data),
        })
    }

    pub fn power(&self, index: usize) -> &[u8] {
        &self.data[self.headers[index].offset..][..self.bins]
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

    use super::*;

    const START_US: i64 = 1_700_000_000_000_000;

    /// 100 rows of 200 bins, over 0.2475 s; each row's bins hold its number.
    fn image(ticks_a_microsecond: i64, flag: fn(usize) -> u8) -> PolarImage {
        let row = |k: usize| {
            let burst = if (1..99).contains(&k) { 900 * (k as i64 % 3) } else { 0 };
            let time = (START_US + 2500 * k as i64 + burst) * ticks_a_microsecond;
            [&time.to_le_bytes()[..], &(56 * k as u16).to_le_bytes(), &[flag(k)], &[k as u8; 200]].concat()
        };
        PolarImage {
            height: 100,
            width: 211,
            step: 211,
            encoding: "mono8".into(),
            data: (0..100).flat_map(row).collect(),
            geometry: None,
        }
    }

    fn read(image: &PolarImage) -> Result<Rows<'_>, String> {
        Rows::read(image, Stamp(START_US * 1000), &SpinningConfig::default())
    }

    #[test]
    fn either_time_unit_gives_even_rows_about_the_middle() {
        for image in [image(1, |_| 255), image(1000, |_| 0)] {
            let rows = read(&image).unwrap();
            assert_eq!(
                (rows.stamp, rows.headers.len(), rows.bins, rows.alternates),
                (Stamp((START_US + 123_750) * 1000), 100, 200, false)
            );
            let row = &rows.headers[25];
            assert!(
                (row.time_s + 0.06125).abs() < 1e-9
                    && (row.azimuth + TAU / 4.0).abs() < 1e-9
                    && rows.power(25) == [25; 200]
            );
        }
    }

    #[test]
    fn the_flag_is_the_chirp_if_it_alternates_and_else_validity() {
        let (chirped, flagged) =
            (image(1, |k| if k % 2 == 1 { 255 } else { 0 }), image(1, |k| if k < 7 { 0 } else { 255 }));
        let rows = read(&chirped).unwrap();
        assert_eq!((rows.headers.len(), rows.headers[0].chirp, rows.headers[1].chirp), (100, Chirp::Down, Chirp::Up));
        let rows = read(&flagged).unwrap();
        assert!(
            rows.headers.len() == 93 && rows.power(0)[0] == 7 && rows.headers.iter().all(|row| row.chirp == Chirp::Up)
        );
    }

    #[test]
    fn a_tall_image_without_metadata_has_range_along_its_rows() {
        let data = (0..200).flat_map(|_| 0..100).collect();
        let tall = PolarImage { height: 200, width: 100, step: 100, data, ..image(1, |_| 255) };
        let rows = read(&tall).unwrap();
        assert!(rows.headers.len() == 100 && rows.power(25) == [25; 200]);
    }

    #[test]
    fn a_corrupt_image_is_an_error_or_has_finite_rows_inside_it() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(12);
        for _ in 0..2000 {
            let (mut image, value) = (image(1, |_| 255), rng.random::<u32>() >> rng.random_range(0..32));
            (0..30).for_each(|_| image.data[211 * rng.random_range(0..100) + rng.random_range(0..11)] = rng.random());
            match rng.random_range(0..5) {
                0 => image.height = value,
                1 => image.width = value,
                2 => image.step = value,
                3 => image.data.truncate(value as usize),
                _ => {}
            }
            if let Ok(rows) = read(&image) {
                assert!(
                    (0..rows.headers.len())
                        .all(|k| rows.power(k).len() == rows.bins && rows.headers[k].time_s.is_finite())
                );
            }
        }
    }
}
