//! `report.html`: one self-contained page, of bounded size. Its text is plain HTML; the scripts in `page/` draw the rest.

mod charts;
mod history;
mod layers;
mod packing;
mod pictures;
mod places;
mod results;
mod summary;
mod text;

use anyhow::Result;
use serde::Serialize;

use charts::{Chart, Series};
pub use history::History;
use layers::Layer;
use places::Places;
pub use results::Results;
pub use summary::Summary;

const STYLE: &str = include_str!("page/style.css");
const MAP: &str = include_str!("page/map.html");
const SCRIPT: &str = concat!(
    include_str!("page/unpack.js"),
    include_str!("page/surface.js"),
    include_str!("page/timeline.js"),
    include_str!("page/chart.js"),
    include_str!("page/map_view.js"),
    include_str!("page/map_layers.js"),
    include_str!("page/map.js"),
    include_str!("page/main.js"),
);
/// The browser itself then refuses any request to the network.
const POLICY: &str = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'";

/// What the scripts read. Its only strings are literals and base64, so nothing in a recording can end the element.
#[derive(Serialize)]
struct Data<'a> {
    duration_s: f64,
    layers: Vec<Layer>,
    charts: Vec<&'a [Series]>,
}

pub fn page(recording: &str, summary: &Summary, results: &Results) -> Result<String> {
    let places = Places::of(results);
    let (charts, occupancy) = (charts::all(results, &places), pictures::occupancy(&results.drawing)?);
    let data = serde_json::to_string(&Data {
        duration_s: places.times_s.last().copied().unwrap_or(0.0),
        layers: layers::all(results, &places, occupancy.as_ref()),
        charts: charts.iter().map(|chart| &chart.series[..]).collect(),
    })?;
    let charts: String = charts.iter().map(figure).collect();
    let occupancy = occupancy.map(|own| format!(r#"<img id="occupancy" alt="" hidden src="{}">"#, own.url));
    let local_map = results.history.local_map.as_ref().map(pictures::local_map).transpose()?.flatten();

    let (recording, figures, warnings) = (text::escaped(recording), text::figures(summary), text::warnings(summary));
    let details = [text::summary(summary), text::loops(results), text::timing(summary, &results.history)].concat();
    let (occupancy, local_map) = (occupancy.unwrap_or_default(), local_map.map(text::local_map).unwrap_or_default());
    Ok(format!(
        r#"<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{POLICY}">
<title>Fogline: {recording}</title>
<style>
{STYLE}</style>
<h1>Fogline <small>{recording}</small></h1>
{figures}{warnings}<noscript>The map and the charts need JavaScript.</noscript>
<div id="explorer" class="explorer" hidden>
{MAP}<section id="charts">
<header><h2>Over time</h2><span id="time" class="hint"></span><button id="whole-drive">Whole drive</button></header>
<p class="hint">Point to find the place on the map, and drag to zoom in.</p>
{charts}</section>
</div>
<div class="details">
{details}</div>
{local_map}{occupancy}
<script id="data" type="application/json">{data}</script>
<script>
"use strict";
{SCRIPT}</script>
</html>
"#
    ))
}

fn figure(Chart { title, .. }: &Chart) -> String {
    format!(
        r#"<figure class="chart"><figcaption>{title}</figcaption><div class="legend"></div><div class="plot">
<canvas tabindex="0" role="img" aria-label="{title}"></canvas>
<div class="selection" hidden></div><div class="cursor" hidden></div></div></figure>
"#
    )
}

#[cfg(test)]
mod tests;
