//! A spinning radar's image to a sweep.

mod chirp_match;
mod layout;
mod row_filter;

use fogline_core::config::{Config, SpinningConfig};
use fogline_core::input::{PolarGeometry, PolarImage};
use fogline_core::messages::RadarPoint;
use fogline_core::sweep::{Sweep, SweepRow};
use fogline_core::{Stamp, Vec3};
use rayon::prelude::*;

use crate::PreprocessError;
use layout::Rows;
use row_filter::RowFilter;

/// Finer range bins are averaged into cells of about this depth, in metres. Echoes are several times as deep.
const CELL_M: f64 = 0.09;
/// Weaker cells are left out.
const MIN_INTENSITY: f32 = 0.05;

/// Whether an image topic is a radar's and not a camera's, where `radar.topics` does not say.
pub fn is_radar_image(topic: &str, config: &Config) -> bool {
    is_named_like_radar(topic) && config.spinning.range_resolution.is_some()
}

pub fn is_named_like_radar(topic: &str) -> bool {
    let topic = topic.to_lowercase();
    ["radar", "navtech", "polar"].iter().any(|word| topic.contains(word)) && !topic.contains("cart")
}

/// Whether the image's rows say when they were measured, so that `spinning.stamp_at` has no say.
pub fn has_row_times(image: &PolarImage, config: &SpinningConfig) -> bool {
    Rows::read(image, Stamp(0), config).is_ok_and(|rows| rows.has_times)
}

/// The sweep, and the time of its middle.
pub(crate) fn read(
    image: &PolarImage,
    stamp: Stamp,
    topic: &str,
    config: &SpinningConfig,
) -> Result<(Stamp, Sweep), PreprocessError> {
    let rows = Rows::read(image, stamp, config)
        .map_err(|cause| PreprocessError::Malformed { topic: topic.to_string(), cause })?;
    let geometry = geometry(image, config)
        .ok_or_else(|| PreprocessError::UnknownResolution { topic: topic.to_string(), bins: rows.bins })?;
    let bin_m = geometry.range_resolution;
    let bin_at = |range: f64| (((range - geometry.range_offset) / bin_m).max(0.0) as usize).min(rows.bins);
    let (kept, merged) =
        (bin_at(config.min_range)..bin_at(config.max_range), ((CELL_M / bin_m).round() as usize).max(1));

    let cells_of = |filter: &mut RowFilter, index: usize| -> Vec<(f32, f32)> {
        let values = filter.apply(rows.power(index), kept.clone());
        // Most of a row is empty, and is passed over sixteen groups at a time.
        let spans = values.chunks(16 * merged).zip((0..).step_by(16));
        let spans = spans.filter(|(span, _)| span.iter().fold(false, |any, value| any | (*value >= MIN_INTENSITY)));
        let groups = spans.flat_map(|(span, first)| (first..).zip(span.chunks_exact(merged)));
        let cells = groups.map(|(group, values): (usize, _)| (group, values.iter().sum::<f32>() / merged as f32));
        let range =
            |group: usize| (kept.start as f64 + (group as f64 + 0.5) * merged as f64) * bin_m + geometry.range_offset;
        cells
            .filter(|(_, intensity)| *intensity >= MIN_INTENSITY)
            .map(|(group, intensity)| (range(group) as f32, intensity))
            .collect()
    };
    let cells: Vec<_> =
        (0..rows.headers.len()).into_par_iter().with_min_len(50).map_init(|| RowFilter::new(bin_m), cells_of).collect();

    let mut end = 0;
    let row = |(header, cells): (&layout::RowHeader, &Vec<_>)| {
        end += cells.len();
        SweepRow { time_s: header.time_s, azimuth: header.azimuth, chirp: header.chirp, cells: end - cells.len()..end }
    };
    let has_doppler = rows.alternates && geometry.doppler_beta != 0.0;
    let (ranges, intensities) = cells.iter().flatten().copied().unzip();
    let sweep = Sweep {
        duration_s: rows.duration_s,
        azimuth_step: rows.azimuth_step,
        cell_m: bin_m * merged as f64,
        doppler_beta: geometry.doppler_beta,
        rows: rows.headers.iter().zip(&cells).map(row).collect(),
        ranges,
        intensities,
        chirp_match: has_doppler.then(|| chirp_match::tabulate(&rows, kept.clone(), bin_m, geometry.doppler_beta)),
    };
    Ok((rows.stamp, sweep))
}

/// The configuration overrides what came with the image.
fn geometry(image: &PolarImage, config: &SpinningConfig) -> Option<PolarGeometry> {
    let own = image.geometry.filter(|own| {
        (0.005..=5.0).contains(&own.range_resolution) && own.range_offset.abs() < 100.0 && own.doppler_beta.abs() < 0.5
    });
    Some(PolarGeometry {
        range_resolution: config.range_resolution.or(own.map(|own| own.range_resolution))?,
        range_offset: config.range_offset.or(own.map(|own| own.range_offset)).unwrap_or(0.0),
        doppler_beta: config.doppler_beta.or(own.map(|own| own.doppler_beta)).unwrap_or(PolarGeometry::NAVTECH_BETA),
    })
}

/// Each row's strongest echo, as a cloud to look at.
pub(crate) fn points(sweep: &Sweep) -> Vec<RadarPoint> {
    let point = |(row, range, intensity): (usize, f64, f64)| {
        let position_radar: Vec3 = (sweep.rows[row].direction() * range).push(0.0);
        RadarPoint {
            position_radar,
            range_rate: 0.0,
            rcs_db: 10.0 * intensity.log10(),
            azimuth_cell: 0,
            elevation_cell: 0,
        }
    };
    sweep.peaks().map(point).collect()
}
