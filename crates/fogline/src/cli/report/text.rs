//! The parts of the report that need no script.

use fogline::STAGES;

use super::pictures::Picture;
use super::{History, Results, Summary};

const MAX_LOOP_ROWS: usize = 300;
/// Loops this many keyframes apart or fewer share a row.
const SAME_PASS: u32 = 5;

pub fn escaped(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

fn section(id: &str, title: &str, content: &str) -> String {
    format!("<section id=\"{id}\"><h2>{title}</h2>\n{content}\n</section>\n")
}

fn table(columns: &[&str], rows: impl Iterator<Item = String>) -> String {
    let head: String = columns.iter().map(|name| format!("<th>{name}</th>")).collect();
    let rows: String = rows.map(|cells| format!("<tr>{cells}</tr>\n")).collect();
    format!("<div class=\"rows\"><table><tr>{head}</tr>\n{rows}</table></div>")
}

pub fn figures(summary: &Summary) -> String {
    let figure = |(name, text): (&str, String)| format!("<div><dt>{name}</dt><dd>{}</dd></div>", escaped(&text));
    format!("<dl class=\"figures\">{}</dl>\n", summary.figures().into_iter().map(figure).collect::<String>())
}

/// Empty if there are none.
pub fn warnings(summary: &Summary) -> String {
    let items: String = summary.warnings.iter().map(|warning| format!("<li>{}</li>\n", escaped(warning))).collect();
    if items.is_empty() { items } else { section("warnings", "Warnings", &format!("<ul>{items}</ul>")) }
}

pub fn summary(summary: &Summary) -> String {
    let row = |(name, text): (&str, String)| format!("<tr><th>{name}</th><td>{}</td></tr>\n", escaped(&text));
    let rows: String = summary.in_full().into_iter().map(row).collect();
    section("summary", "Summary", &format!("<table>{rows}</table>"))
}

/// A row for each run of loops with the same verdict.
pub fn loops(Results { map, history, .. }: &Results) -> String {
    // A saved map's own loops belong to the report of its run.
    let all: Vec<_> = map.loops_with_ends().filter(|(own, _)| !own.found.to.is_saved()).collect();
    let Some(start) = history.samples.first().map(|first| first.stamp).filter(|_| !all.is_empty()) else {
        return section("loops", "Loops", "<p>None were found on this drive.</p>");
    };
    let runs: Vec<_> = all
        .chunk_by(|(a, _), (b, _)| a.is_kept == b.is_kept && a.found.to.index.abs_diff(b.found.to.index) <= SAME_PASS)
        .collect();
    let rows = runs.iter().take(MAX_LOOP_ROWS).map(|run| {
        let [from, to] = [0, 1].map(|end| {
            if run[0].1[end].keyframe.id.is_saved() {
                return "the saved map".to_string();
            }
            let times = || run.iter().map(|(_, ends)| ends[end].keyframe.stamp.seconds_since(start));
            let [first, last] = [f64::min, f64::max].map(|pick| times().reduce(pick).unwrap_or(0.0).round());
            if first == last { format!("{first} s") } else { format!("{first} to {last} s") }
        });
        let (count, verdict) = (run.len(), if run[0].0.is_kept { "kept" } else { "rejected" });
        let score = run.iter().map(|(own, _)| own.found.score).sum::<f64>() / count as f64;
        format!("<td>{to}</td><td>{from}</td><td>{count}</td><td>{score:.2}</td><td class=\"{verdict}\">{verdict}</td>")
    });
    let mut content = table(&["At", "the place of", "Loops", "Score", "Verdict"], rows);
    let left_out: usize = runs.iter().skip(MAX_LOOP_ROWS).map(|run| run.len()).sum();
    if left_out > 0 {
        content += &format!("<p class=\"hint\">{left_out} later loops are only in loops.csv.</p>");
    }
    section("loops", "Loops", &content)
}

pub fn timing(summary: &Summary, history: &History) -> String {
    let means_ms = STAGES.map(|name| summary.stage_ms.get(name).and_then(|ms| ms.as_f64()).unwrap_or(0.0));
    let slowest_ms = means_ms.into_iter().fold(1e-9, f64::max);
    let rows = STAGES.iter().zip(means_ms).enumerate().map(|(stage, (name, mean_ms))| {
        let longest_ms = history.samples.iter().map(|sample| sample.stage_ms[stage]).fold(0.0, f32::max);
        format!(
            "<td>{name}</td><td>{mean_ms:.3}</td><td>{longest_ms:.2}</td><td class=\"share\">\
             <div style=\"width:{:.0}%;background:var(--series-{stage})\"></div></td>",
            100.0 * mean_ms / slowest_ms
        )
    });
    section("timing", "Time a scan (ms)", &table(&["Stage", "Mean", "Longest", ""], rows))
}

pub fn local_map(Picture { url, cell_m, width, .. }: Picture) -> String {
    let caption = format!("{:.0} m a side about the radar, with x to the right", width as f64 * cell_m);
    let content = format!("<p class=\"hint\">{caption}</p><img alt=\"The local map: {caption}\" src=\"{url}\">");
    section("local-map", "The local map at the end", &content)
}
