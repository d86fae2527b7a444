//! Draws a map's keyframes as one cloud of static points and one occupancy grid.

mod cloud;
mod view;
mod votes;

use std::sync::Arc;

use fogline_core::config::MapConfig;
use fogline_core::drawing::{MapDrawing, Occupancy};
use fogline_core::keyframe::{Keyframe, Map, MapCell, MapScale, PlacedKeyframe};
use fogline_core::sweep::Vec2;
use fogline_core::{Vec3, lie};
use rayon::prelude::*;

use cloud::{Cloud, Point};
use view::{Level, View};
use votes::Votes;

/// A keyframe draws this share of its reach; nearer keyframes have measured the rest better.
const DRAWN: f64 = 0.6;
/// A point radar's cell that is weaker than this was hit only once, as ghosts and the road are.
const MIN_STRENGTH: f32 = 0.15;
/// A point radar's hits on a wall scatter, so each also counts for the cells beside it: steps, and shares of its strength.
const SPREAD: [([f64; 2], f32); 5] =
    [([0.0, 0.0], 1.0), ([1.0, 0.0], 0.6), ([-1.0, 0.0], 0.6), ([0.0, 1.0], 0.6), ([0.0, -1.0], 0.6)];
/// Lower hits, from the base frame, may be the road's and are not spread.
const ABOVE_ROAD_M: f64 = 0.7;
/// So many keyframes are worked on at once.
const BATCH: usize = 16;

pub fn draw(map: &Map, config: &MapConfig) -> MapDrawing {
    draw_from(map, config, Arc::clone)
}

/// The same, for keyframes that have put their cells aside. `whole` gives one with them.
pub fn draw_from(map: &Map, config: &MapConfig, whole: impl Fn(&Arc<Keyframe>) -> Arc<Keyframe> + Sync) -> MapDrawing {
    let whole = |placed: &PlacedKeyframe| PlacedKeyframe { keyframe: whole(&placed.keyframe), ..*placed };
    let scales = map.keyframes.iter().map(|placed| placed.keyframe.scale);
    let scale = scales.max_by(|a, b| a.reach_m.total_cmp(&b.reach_m)).unwrap_or(MapScale::INDOOR);

    let mut votes = Votes::around(map, DRAWN * scale.reach_m, config.resolution.unwrap_or(scale.cell_m));
    for batch in map.keyframes.chunks(BATCH) {
        let views = batch.par_iter().map(|placed| view(&votes, &whole(placed), scale, config));
        views.collect::<Vec<_>>().iter().for_each(|view| votes.add(view));
    }
    votes.clear_track(map);
    let mut drawing = votes.into_drawing();

    let mut cloud = Cloud::new(scale.cell_m);
    for batch in map.keyframes.chunks(BATCH) {
        let points = batch.par_iter().map(|placed| fixed_points(&drawing, &cloud, &whole(placed), config));
        points.collect::<Vec<_>>().into_iter().flatten().for_each(|point| cloud.add(point));
    }
    drawing.points = cloud.into_points();
    drawing
}

fn view(votes: &Votes, placed: &PlacedKeyframe, scale: MapScale, config: &MapConfig) -> View {
    let (mut echoes, keyframe) = (votes.echoes_around(placed), &placed.keyframe);
    for (cell, place) in drawn(placed) {
        let (strength, level) = (cell.strength(), level(placed, cell, config));
        let is_spread = !keyframe.is_of_intensities && (keyframe.planar || cell.position().z > ABOVE_ROAD_M);
        for (step, share) in &SPREAD[..if is_spread { SPREAD.len() } else { 1 }] {
            echoes.add(&(place.xy() + Vec2::from(*step) * scale.cell_m), strength * share, level);
        }
    }
    echoes.into_view()
}

/// What stood where other keyframes saw free space has moved, and is left out.
fn fixed_points(drawing: &MapDrawing, cloud: &Cloud, placed: &PlacedKeyframe, config: &MapConfig) -> Vec<Point> {
    let is_fixed = |(cell, place): &(&MapCell, Vec3)| {
        cell.strength() >= MIN_STRENGTH
            && (drawing.occupancy_at(place.x, place.y) != Occupancy::Free
                || level(placed, cell, config) != Level::InTheWay)
    };
    drawn(placed).filter(is_fixed).map(|(cell, place)| cloud.point(&place, cell.weight)).collect()
}

/// The cells that a keyframe draws, each with its place in the map.
fn drawn(placed: &PlacedKeyframe) -> impl Iterator<Item = (&MapCell, Vec3)> {
    let (radius_m, rotation) = (DRAWN * placed.keyframe.scale.reach_m, lie::matrix(&placed.map_from_base.rotation));
    let near = placed.keyframe.cells.iter().filter(move |cell| cell.position().norm_squared() < radius_m * radius_m);
    near.map(move |cell| (cell, rotation * cell.position() + placed.map_from_base.translation.vector))
}

fn level(placed: &PlacedKeyframe, cell: &MapCell, config: &MapConfig) -> Level {
    // The base frame follows a hill, and the level frame a rig that is held askew.
    let heights = || [cell.position().z, (placed.keyframe.level_from_base * cell.position()).z];
    match (!placed.keyframe.planar).then(heights) {
        Some([a, b]) if a.max(b) < config.min_height => Level::Below,
        Some([a, b]) if a.min(b) > config.max_height => Level::Above,
        _ => Level::InTheWay,
    }
}
