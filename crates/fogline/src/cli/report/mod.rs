//! `report.html`: one self-contained page.

mod history;
mod pictures;
pub mod plots;
mod results;
mod summary;

use anyhow::Result;
use fogline_core::Pose;

pub use history::History;
use history::Sample;
use plots::Series;
pub use results::Results;
pub use summary::Summary;

const STYLE: &str = include_str!("style.css");

pub fn page(recording: &str, summary: &Summary, results: &Results) -> Result<String> {
    let warnings: String = summary.warnings.iter().map(|warning| format!("<li>{}</li>", escaped(warning))).collect();
    let warnings = if warnings.is_empty() {
        "<p>None.</p>".to_string()
    } else {
        format!("<ul class=\"warnings\">{warnings}</ul>")
    };
    let timing =
        summary.stage_ms.iter().map(|(stage, ms)| (stage.as_str(), format!("{:.3} ms", ms.as_f64().unwrap_or(0.0))));
    let sections = [
        ("Summary", table(summary.describe().into_iter())),
        ("Warnings", warnings),
        ("Map and trajectory", map(results)?),
        ("Loops", loops(results)),
        ("Over time", charts(results)?),
        ("Mean time a scan", table(timing)),
    ];
    let body: String = sections.iter().map(|(title, content)| format!("<h2>{title}</h2>\n{content}\n")).collect();
    let recording = escaped(recording);
    Ok(format!(
        "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <title>Fogline: {recording}</title>\n<style>\n{STYLE}</style>\n<h1>Fogline <small>{recording}</small></h1>\n{body}</html>\n"
    ))
}

fn escaped(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

fn table<'a>(rows: impl Iterator<Item = (&'a str, String)>) -> String {
    let rows: String =
        rows.map(|(name, text)| format!("<tr><th>{name}</th><td>{}</td></tr>", escaped(&text))).collect();
    format!("<table>{rows}</table>")
}

fn from_above(pose: &Pose) -> (f64, f64) {
    (pose.translation.x, pose.translation.y)
}

fn map(Results { history, trajectory, map, drawing, errors, is_in_saved_map }: &Results) -> Result<String> {
    let mut paths = vec![Series { name: "trajectory", points: trajectory.poses.iter().map(from_above).collect() }];
    if let Some(errors) = errors {
        let fitted = errors.truth.poses.iter().map(|pose| errors.of_trajectory.truth_from_estimate.inverse() * pose);
        paths.push(Series { name: "truth, after a rigid fit", points: fitted.map(|pose| from_above(&pose)).collect() });
    }
    if *is_in_saved_map {
        let points = map.keyframes.iter().map(|placed| from_above(&placed.map_from_base)).collect();
        paths.push(Series { name: "the saved map's keyframes", points });
    } else if map.kept_loops() > 0 {
        let points = history.samples.iter().map(|sample| from_above(&sample.pose)).collect();
        paths.push(Series { name: "odometry, before loop closure", points });
    }
    let links = map.loops_with_ends().map(|(own, ends)| (own.is_kept, ends.map(|end| from_above(&end.map_from_base))));
    let points: Vec<_> = drawing.points.iter().map(|point| (point[0].into(), point[1].into())).collect();
    let local_map = history.local_map.as_ref().map(pictures::local_map).transpose()?;
    Ok(plots::map(&points, &paths, &links.collect::<Vec<_>>())?
        + &pictures::occupancy(drawing)?
        + &local_map.unwrap_or_default())
}

/// A row for each run of loops with the same verdict.
fn loops(Results { map, history, .. }: &Results) -> String {
    // A saved map's own loops belong to the report of its run.
    let all: Vec<_> = map.loops_with_ends().filter(|(own, _)| !own.found.to.is_saved()).collect();
    let runs = all.chunk_by(|a, b| a.0.is_kept == b.0.is_kept && a.0.found.to.index.abs_diff(b.0.found.to.index) <= 5);
    let rows = runs.map(|run| {
        let span = |end: usize| {
            if run[0].1[end].keyframe.id.is_saved() {
                return "the saved map".to_string();
            }
            let times = || run.iter().map(|(_, ends)| ends[end].keyframe.stamp.seconds_since(history.samples[0].stamp));
            format!("{:.0} to {:.0} s", times().fold(f64::INFINITY, f64::min), times().fold(0.0, f64::max))
        };
        let score = run.iter().map(|(own, _)| own.found.score).sum::<f64>() / run.len() as f64;
        let verdict = if run[0].0.is_kept { "kept" } else { "rejected" };
        format!(
            "<tr><td>{}</td><td>{}</td><td>{}</td><td>{score:.2}</td><td>{verdict}</td></tr>",
            span(1),
            span(0),
            run.len()
        )
    });
    match all.is_empty() {
        true => "<p>None were found.</p>".into(),
        false => format!(
            "<table><tr><th>At</th><th>the place of</th><th>Loops</th><th>Mean score</th><th>Verdict</th></tr>{}</table>",
            rows.collect::<String>()
        ),
    }
}

fn charts(Results { history, map, errors, .. }: &Results) -> Result<String> {
    let chart = |title: &str, names: &[&'static str], value: &dyn Fn(&Sample, usize) -> Option<f64>| {
        let series = |(index, name): (usize, &&'static str)| {
            let point =
                |sample: &Sample| Some((sample.stamp.seconds_since(history.samples[0].stamp), value(sample, index)?));
            Series { name, points: history.samples.iter().filter_map(point).collect() }
        };
        plots::lines(title, "time (s)", &names.iter().enumerate().map(series).collect::<Vec<_>>())
    };
    let axes = ["x", "y", "z"];
    let mut charts = vec![
        chart("Velocity (m/s)", &axes, &|sample, axis| Some(sample.twist[axis]))?,
        chart("Angular rate (°/s)", &axes, &|sample, axis| Some(sample.twist[3 + axis].to_degrees()))?,
        chart("Points a scan", &["static", "moving", "ghost"], &|sample, label| {
            history.local_map.is_none().then_some(sample.label_counts[label].into())
        })?,
        chart("Height (m)", &["z"], &|sample, _| (!history.planar).then_some(sample.pose.translation.z))?,
        chart("Gyro bias (°/s)", &axes, &|sample, axis| Some(sample.imu_bias?[axis].to_degrees()))?,
        chart("Accelerometer bias (m/s²)", &axes, &|sample, axis| {
            sample.imu_bias.filter(|_| history.local_map.is_none()).map(|bias| bias[3 + axis])
        })?,
    ];
    if let Some(errors) = errors {
        let mut series = vec![Series { name: "trajectory", points: errors.of_trajectory.errors_m.clone() }];
        if map.kept_loops() > 0 {
            series.push(Series { name: "odometry", points: errors.of_odometry.errors_m.clone() });
        }
        charts.push(plots::lines("Position error after a rigid fit (m)", "distance driven (m)", &series)?);
    }
    Ok(format!("<div class=\"charts\">{}</div>", charts.concat()))
}
