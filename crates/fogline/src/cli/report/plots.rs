//! The report's figures, as inline SVG.

use std::collections::BTreeSet;
use std::ops::Range;

use anyhow::Result;
use plotters::prelude::*;

const COLOURS: [RGBColor; 3] = [RGBColor(0, 114, 178), RGBColor(213, 94, 0), RGBColor(0, 158, 115)];
/// Of loops, rejected and kept.
const LOOP_STYLES: [(&str, RGBColor); 2] =
    [("rejected loops", RGBColor(220, 30, 30)), ("loops", RGBColor(190, 80, 200))];
/// More points a line than this cannot be seen.
const MAX_LINE_POINTS: usize = 1500;
/// Pixels for the y labels and for the x labels, and around the figure.
const LABELS: (u32, u32) = (56, 40);
const MARGIN: u32 = 10;
const LINES_SIZE: (u32, u32) = (540, 250);

pub struct Series {
    pub name: &'static str,
    pub points: Vec<(f64, f64)>,
}

/// Whether a loop was kept, and where its ends are.
pub type LoopLine = (bool, [(f64, f64); 2]);

/// Empty if there is nothing to draw.
pub fn lines(title: &str, x_label: &str, series: &[Series]) -> Result<String> {
    if series.iter().all(|one| one.points.is_empty()) {
        return Ok(String::new());
    }
    let (x, y) = bounds(series);
    let pad = (0.05 * (y.end - y.start)).max(1e-3);
    figure(
        title,
        x_label,
        LINES_SIZE,
        (x.start..x.end.max(x.start + 1e-3), y.start - pad..y.end + pad),
        series,
        &[],
        &[],
    )
}

/// Figures of lines side by side, each with its title, as an SVG file of its own.
#[cfg(feature = "learned")]
pub fn side_by_side(x_label: &str, figures: &[(String, Vec<Series>)]) -> Result<String> {
    let (mut svg, (width, height)) = (String::new(), LINES_SIZE);
    for ((title, series), left) in figures.iter().zip((0..).step_by(width as usize)) {
        // The report's figures have their captions in HTML.
        let html = lines("", x_label, series)?;
        let drawing = html.find("<svg").zip(html.rfind("</figure>")).map_or("", |(start, end)| &html[start..end]);
        let key = |(one, RGBColor(red, green, blue)): (&Series, RGBColor)| {
            format!(r#"<tspan dx="12" fill="rgb({red},{green},{blue})">━ {}</tspan>"#, one.name)
        };
        let keys: String = series.iter().zip(COLOURS).map(key).collect();
        svg += &format!(
            r#"<g transform="translate({left} 24)"><text x="{MARGIN}" y="-4">{title}{keys}</text>{drawing}</g>"#
        );
    }
    let (width, height) = (width as usize * figures.len(), height + 24);
    let frame =
        format!(r#"xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" font-family="sans-serif""#);
    Ok(format!(r#"<svg {frame}><rect width="100%" height="100%" fill="white"/>{svg}</svg>"#))
}

/// The points under the paths, to one scale in x and y.
pub fn map(points: &[(f64, f64)], paths: &[Series], loops: &[LoopLine]) -> Result<String> {
    let size = (1100, 720);
    let (width, height) = (f64::from(size.0 - LABELS.0 - 2 * MARGIN), f64::from(size.1 - LABELS.1 - 2 * MARGIN));
    let (x, y) = bounds(paths);
    // The margin takes in most of what the radar saw beside the path.
    let beyond = |&(px, py): &(f64, f64)| (x.start - px).max(px - x.end).max(y.start - py).max(py - y.end);
    let mut outside: Vec<f64> = points.iter().map(beyond).collect();
    outside.sort_unstable_by(f64::total_cmp);
    let margin = outside.get(outside.len() * 9 / 10).unwrap_or(&0.0).max(1.0) * 2.4;
    let metres_a_pixel = ((x.end - x.start + margin) / width).max((y.end - y.start + margin) / height);
    let about = |range: &Range<f64>, pixels: f64| {
        let (centre, half) = (0.5 * (range.start + range.end), 0.5 * pixels * metres_a_pixel);
        centre - half..centre + half
    };
    figure(
        "Static points from above, in the map frame (m)",
        "x (m)",
        size,
        (about(&x, width), about(&y, height)),
        paths,
        points,
        loops,
    )
}

fn bounds(series: &[Series]) -> (Range<f64>, Range<f64>) {
    let span = |pick: fn(&(f64, f64)) -> f64| {
        let values = || series.iter().flat_map(|one| &one.points).map(pick);
        values().fold(f64::INFINITY, f64::min)..values().fold(f64::NEG_INFINITY, f64::max)
    };
    (span(|point| point.0), span(|point| point.1))
}

fn figure(
    title: &str,
    x_label: &str,
    size: (u32, u32),
    (x, y): (Range<f64>, Range<f64>),
    series: &[Series],
    dots: &[(f64, f64)],
    loops: &[LoopLine],
) -> Result<String> {
    let mut svg = String::new();
    let pixels: BTreeSet<(i32, i32)> = {
        let area = SVGBackend::with_string(&mut svg, size).into_drawing_area();
        let mut builder = ChartBuilder::on(&area);
        let mut chart = builder
            .margin(MARGIN)
            .y_label_area_size(LABELS.0)
            .x_label_area_size(LABELS.1)
            .build_cartesian_2d(x.clone(), y.clone())?;
        let (grid, font) = (RGBColor(230, 234, 239), ("sans-serif", 15));
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(grid)
            .x_labels(8)
            .y_labels(7)
            .label_style(font)
            .x_desc(x_label)
            .draw()?;
        for (one, colour) in series.iter().zip(COLOURS).rev() {
            let thinned =
                one.points.iter().step_by(one.points.len().div_ceil(MAX_LINE_POINTS).max(1)).chain(one.points.last());
            chart.draw_series(LineSeries::new(
                thinned.copied(),
                colour.stroke_width(if dots.is_empty() { 1 } else { 2 }),
            ))?;
        }
        for (is_kept, ends) in loops {
            let colour = LOOP_STYLES[usize::from(*is_kept)].1;
            chart.draw_series(LineSeries::new(*ends, colour))?;
            chart.draw_series([Circle::new(ends[1], 3, colour.filled())])?;
        }
        dots.iter().filter(|dot| x.contains(&dot.0) && y.contains(&dot.1)).map(|dot| chart.backend_coord(dot)).collect()
    };
    // One path for all dots is a tenth of the size of an element each. It goes first, under the lines.
    let path: String = pixels.iter().map(|(px, py)| format!("M{px} {py}h1")).collect();
    let svg = svg.replacen('>', &format!("><path d=\"{path}\" stroke=\"#556270\"/>"), 1);
    let key =
        |(name, RGBColor(r, g, b)): (&str, RGBColor)| format!("<span style=\"color:rgb({r},{g},{b})\">━ {name}</span>");
    let verdicts = [true, false].into_iter().filter(|verdict| loops.iter().any(|own| own.0 == *verdict));
    let names =
        series.iter().map(|one| one.name).zip(COLOURS).chain(verdicts.map(|kept| LOOP_STYLES[usize::from(kept)]));
    let legend: String = names.map(key).collect();
    Ok(format!("<figure><figcaption>{title}{legend}</figcaption>{svg}</figure>"))
}
