//! `report.html`: one self-contained page.

mod history;
mod local_map;
mod plots;
mod summary;

use anyhow::Result;
use fogline::Trajectory;

pub use history::History;
use history::Sample;
use plots::Series;
pub use summary::Summary;

const STYLE: &str = include_str!("style.css");

pub fn page(recording: &str, summary: &Summary, history: &History, truth: Option<&Trajectory>) -> Result<String> {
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
        ("Map and trajectory", map(summary, history, truth)?),
        ("Over time", charts(summary, history)?),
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

fn map(summary: &Summary, history: &History, truth: Option<&Trajectory>) -> Result<String> {
    let own = history.samples.iter().map(|sample| sample.pose.translation);
    let mut paths = vec![Series { name: "odometry", points: own.map(|place| (place.x, place.y)).collect() }];
    if let Some((score, truth)) = summary.errors.as_ref().zip(truth) {
        let fitted = truth.poses.iter().map(|pose| (score.truth_from_estimate.inverse() * pose).translation);
        paths.push(Series {
            name: "truth, after a rigid fit",
            points: fitted.map(|place| (place.x, place.y)).collect(),
        });
    }
    let local_map = history.local_map.as_ref().map(local_map::figure).transpose()?;
    Ok(plots::map(&history.map_points(), &paths)? + &local_map.unwrap_or_default())
}

fn charts(summary: &Summary, history: &History) -> Result<String> {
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
    if let Some(score) = &summary.errors {
        let errors = [Series { name: "after a rigid fit", points: score.errors_m.clone() }];
        charts.push(plots::lines("Position error (m)", "distance driven (m)", &errors)?);
    }
    Ok(format!("<div class=\"charts\">{}</div>", charts.concat()))
}
