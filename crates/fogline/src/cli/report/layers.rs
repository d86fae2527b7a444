//! The layers of the report's map.

use fogline_core::Vec3;
use fogline_core::keyframe::{MapScale, PlacedKeyframe};
use serde::Serialize;

use super::Results;
use super::packing::{Packed, pack};
use super::pictures::Picture;
use super::places::Places;

const MAX_POINTS: usize = 400_000;
/// Of a path's poses, of a saved map's keyframes, and of the loops with one verdict.
const MAX_PLACES: usize = 20_000;
const POINT_STEP_M: f64 = 0.02;
const PLACE_STEP_M: f64 = 0.001;

#[derive(Serialize)]
pub struct Layer {
    /// Chooses its colour, and how `page/map_layers.js` draws it.
    id: &'static str,
    name: &'static str,
    /// When the page opens.
    shown: bool,
    #[serde(flatten)]
    shape: Shape,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Shape {
    Path { times_s: Packed, x_m: Packed, y_m: Packed },
    Marks { x_m: Packed, y_m: Packed },
    Points { x_m: Packed, y_m: Packed, strengths: Packed, cell_m: f64 },
    Picture { origin_m: [f64; 2], cell_m: f64 },
}

/// Those that have something to show, in the order of the legend.
pub fn all(results: &Results, places: &Places, occupancy: Option<&Picture>) -> Vec<Layer> {
    let Results { map, is_in_saved_map, .. } = results;
    let place = |placed: &PlacedKeyframe| placed.map_from_base.translation.vector;
    let loops = |is_kept: bool| {
        let own = map.loops_with_ends().filter(|(own, _)| own.is_kept == is_kept && !own.found.to.is_saved());
        marks(own.map(|(_, ends)| ends.map(place)).collect())
    };
    let saved = map.keyframes.iter().filter(|placed| placed.keyframe.id.is_saved());
    let path = |positions: &[Vec3]| path(&places.times_s, positions);
    let odometry = results.differs_from_odometry().then(|| path(&places.odometry)).flatten();
    let (trajectory_name, odometry_name) = match (*is_in_saved_map, odometry.is_some()) {
        (true, _) if results.trajectory.poses.is_empty() => ("trajectory", "odometry, in its own frame"),
        (false, true) => ("trajectory, after loops", "odometry, before loops"),
        _ => ("trajectory", "odometry"),
    };
    let occupancy = occupancy.map(|own| Shape::Picture { origin_m: own.origin_m, cell_m: own.cell_m });
    let layers = [
        ("trajectory", trajectory_name, path(&places.trajectory)),
        ("odometry", odometry_name, odometry),
        ("truth", "truth", path(&places.truth)),
        ("kept", "loops", loops(true)),
        ("rejected", "rejected loops", loops(false)),
        ("keyframes", "saved keyframes", marks(saved.map(|placed| [place(placed)]).collect())),
        ("points", "map points", points(results)),
        ("occupancy", "occupancy grid", occupancy),
    ];
    let layer =
        |(id, name, shape): (_, _, Option<_>)| Some(Layer { id, name, shown: id != "occupancy", shape: shape? });
    layers.into_iter().filter_map(layer).collect()
}

fn path(times_s: &[f64], positions: &[Vec3]) -> Option<Shape> {
    positions.iter().find(|position| position.x.is_finite())?;
    let last = positions.len() - 1;
    let chosen = || (0..last).step_by(positions.len().div_ceil(MAX_PLACES)).chain([last]);
    let [x_m, y_m] = [0, 1].map(|axis| pack(chosen().map(|index| positions[index][axis]), PLACE_STEP_M));
    Some(Shape::Path { times_s: pack(chosen().map(|index| times_s[index]), 0.001), x_m, y_m })
}

/// Marks of `N` places each.
fn marks<const N: usize>(marks: Vec<[Vec3; N]>) -> Option<Shape> {
    marks.first()?;
    let chosen = || marks.iter().step_by(marks.len().div_ceil(MAX_PLACES)).flatten();
    let [x_m, y_m] = [0, 1].map(|axis| pack(chosen().map(|place| place[axis]), PLACE_STEP_M));
    Some(Shape::Marks { x_m, y_m })
}

/// Of too many, the strongest of each few in a row.
fn points(Results { map, drawing, .. }: &Results) -> Option<Shape> {
    drawing.points.first()?;
    let groups = drawing.points.chunks(drawing.points.len().div_ceil(MAX_POINTS));
    let chosen: Vec<_> = groups.filter_map(|group| group.iter().max_by(|a, b| a[3].total_cmp(&b[3]))).collect();
    let column = |index: usize, step| pack(chosen.iter().map(|point| point[index].into()), step);
    let cells_m = map.keyframes.iter().map(|placed| placed.keyframe.scale.cell_m);
    Some(Shape::Points {
        x_m: column(0, POINT_STEP_M),
        y_m: column(1, POINT_STEP_M),
        strengths: column(3, 1.0 / 32.0),
        cell_m: cells_m.fold(MapScale::INDOOR.cell_m, f64::max),
    })
}
