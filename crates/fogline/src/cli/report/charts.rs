//! The report's charts over time.

use fogline::STAGES;
use serde::Serialize;

use super::Results;
use super::history::Sample;
use super::packing::{Packed, pack};
use super::places::Places;

const MAX_VALUES: usize = 8000;
const AXES: [&str; 3] = ["x", "y", "z"];

pub struct Chart {
    pub title: String,
    pub series: Vec<Series>,
}

#[derive(Serialize)]
pub struct Series {
    name: &'static str,
    colour: usize,
    times_s: Packed,
    values: Packed,
}

/// Those that have something to show.
pub fn all(results: &Results, places: &Places) -> Vec<Chart> {
    let (samples, times_s) = (&results.history.samples, &places.times_s);
    let of_samples = |title: &str, step: f64, names: [&'static str; 3], value: fn(&Sample, usize) -> f32| {
        let values = |column| samples.iter().map(|sample| value(sample, column).into()).collect();
        chart(title, step, times_s, (0..3).map(|column| (names[column], values(column))))
    };
    let charts = [
        errors(results, places),
        of_samples("Velocity (m/s)", 1e-3, AXES, |sample, axis| sample.twist[axis]),
        of_samples("Angular rate (°/s)", 1e-2, AXES, |sample, axis| sample.twist[3 + axis].to_degrees()),
        of_samples("Inliers and outliers (points)", 1.0, ["static", "moving", "ghost"], |sample, label| {
            sample.label_counts[label] as f32
        }),
        of_samples("Velocity uncertainty (1σ, m/s)", 1e-4, AXES, |sample, axis| sample.velocity_sigma[axis]),
        of_samples("Gyro bias (°/s)", 1e-5, AXES, |sample, axis| sample.imu_bias[axis].to_degrees()),
        of_samples("Accelerometer bias (m/s²)", 1e-5, AXES, |sample, axis| sample.imu_bias[3 + axis]),
        heights(results, places),
        timing(samples, times_s),
    ];
    charts.into_iter().filter(|chart| !chart.series.is_empty()).collect()
}

fn errors(results: &Results, places: &Places) -> Chart {
    let odometry = results.differs_from_odometry().then(|| places.odometry_errors_m.clone());
    let columns = [("trajectory", places.trajectory_errors_m.clone()), ("odometry", odometry.unwrap_or_default())];
    chart("Position error against the truth (m)", 1e-4, &places.times_s, columns)
}

fn heights(results: &Results, places: &Places) -> Chart {
    let has_true_height = results.errors.as_ref().is_some_and(|errors| !errors.of_trajectory.planar);
    let columns = [
        ("trajectory", &places.trajectory, true),
        ("odometry", &places.odometry, results.differs_from_odometry()),
        ("truth", &places.truth, has_true_height),
    ];
    let columns = columns.map(|(name, positions, is_wanted)| {
        (name, positions.iter().filter(|_| is_wanted && !results.history.planar).map(|own| own.z).collect())
    });
    chart("Height (m)", 1e-3, &places.times_s, columns)
}

/// Some stages work only at keyframes, so single scans would show a comb.
fn timing(samples: &[Sample], times_s: &[f64]) -> Chart {
    let count = (samples.len() / 50).clamp(1, 20);
    let means = |stage: usize| {
        let mean =
            |own: &[Sample]| own.iter().map(|one| f64::from(one.stage_ms[stage])).sum::<f64>() / own.len() as f64;
        samples.chunks(count).map(mean).collect()
    };
    let middles_s: Vec<f64> = times_s.chunks(count).map(|own| own[own.len() / 2]).collect();
    let title = match count {
        1 => "Time in each stage (ms a scan)".into(),
        _ => format!("Time in each stage (ms a scan, mean of {count})"),
    };
    chart(&title, 1e-3, &middles_s, STAGES.iter().enumerate().map(|(stage, name)| (*name, means(stage))))
}

/// Values are kept to `step`. A column of nothing but zeros and gaps was not measured, and is left out.
fn chart(
    title: &str,
    step: f64,
    times_s: &[f64],
    columns: impl IntoIterator<Item = (&'static str, Vec<f64>)>,
) -> Chart {
    let series = |(colour, (name, values)): (usize, (_, Vec<f64>))| {
        values.iter().find(|value| value.is_finite() && **value != 0.0)?;
        let chosen = extremes(&values);
        let picked = |all: &[f64], step| pack(chosen.iter().map(|index| all[*index]), step);
        Some(Series { name, colour, times_s: picked(times_s, 0.001), values: picked(&values, step) })
    };
    Chart { title: title.into(), series: columns.into_iter().enumerate().filter_map(series).collect() }
}

/// Rising indices. Of too many values, those of the least and the greatest of each few in a row, so that no spike is lost.
fn extremes(values: &[f64]) -> Vec<usize> {
    if values.len() <= MAX_VALUES {
        return (0..values.len()).collect();
    }
    let count = values.len().div_ceil(MAX_VALUES / 2);
    let of_group = |first: usize| {
        let finite = || (first..values.len().min(first + count)).filter(|index| values[*index].is_finite());
        let by_value = |a: &usize, b: &usize| values[*a].total_cmp(&values[*b]);
        let [least, greatest] = [finite().min_by(by_value), finite().max_by(by_value)].map(|own| own.unwrap_or(first));
        [least.min(greatest), least.max(greatest)]
    };
    (0..values.len()).step_by(count).flat_map(of_group).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thinning_keeps_spikes_and_long_gaps() {
        let mut values = vec![1.0; 100_003];
        (values[777], values[778], values[779], values[100_002]) = (9.0, f64::NAN, -9.0, 5.0);
        values[50_000..50_100].fill(f64::NAN);
        let chosen = extremes(&values);
        assert!(chosen.len() <= MAX_VALUES && chosen.is_sorted());
        assert!([777, 779, 100_002].iter().all(|spike| chosen.contains(spike)));
        assert!(chosen.iter().any(|index| (50_000..50_100).contains(index)));
    }
}
