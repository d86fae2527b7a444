//! Draws a map's keyframes as one cloud of static points and one occupancy grid.

mod votes;

use fogline_core::config::MapConfig;
use fogline_core::keyframe::{Map, MapCell, MapDrawing, MapScale, Occupancy, PlacedKeyframe};
use fogline_core::sweep::Vec2;
use fogline_core::voxel::Voxel;
use fogline_core::{Vec3, lie};
use rustc_hash::FxHashMap;

use votes::{Level, Votes};

/// A keyframe draws this share of its reach; nearer keyframes have measured the rest better.
const DRAWN: f64 = 0.6;
/// A point radar's cell that is weaker than this was hit only once, as ghosts and the road are.
const MIN_STRENGTH: f32 = 0.15;
/// A point radar's hits on a wall scatter, so each also counts for the cells beside it: steps, and shares of its strength.
const SPREAD: [([f64; 2], f32); 5] =
    [([0.0, 0.0], 1.0), ([1.0, 0.0], 0.6), ([-1.0, 0.0], 0.6), ([0.0, 1.0], 0.6), ([0.0, -1.0], 0.6)];
/// Lower hits, from the base frame, may be the road's and are not spread.
const ABOVE_ROAD_M: f64 = 0.7;

pub fn draw(map: &Map, config: &MapConfig) -> MapDrawing {
    let scales = map.keyframes.iter().map(|placed| placed.keyframe.scale);
    let scale = scales.max_by(|a, b| a.reach_m.total_cmp(&b.reach_m)).unwrap_or(MapScale::INDOOR);
    let mut votes = Votes::around(map, DRAWN * scale.reach_m, config.resolution.unwrap_or(scale.cell_m));
    for placed in &map.keyframes {
        let echoes = |(cell, place): (&MapCell, Vec3)| {
            let (keyframe, strength, level) = (&placed.keyframe, cell.strength(), level(placed, cell, config));
            let is_spread = !keyframe.is_of_intensities && (keyframe.planar || cell.position().z > ABOVE_ROAD_M);
            let spread = SPREAD.iter().take(if is_spread { SPREAD.len() } else { 1 });
            spread.map(move |(step, share)| (place.xy() + Vec2::from(*step) * scale.cell_m, strength * share, level))
        };
        votes.add_view(placed, drawn(placed).flat_map(echoes));
    }
    votes.clear_track(map);
    let mut drawing = votes.into_drawing();

    // What stood where other keyframes saw free space has moved.
    let mut voxels: FxHashMap<Voxel, [f32; 4]> = FxHashMap::default();
    let per_metre = Vec3::new(1.0, 1.0, 0.25) / scale.cell_m;
    for placed in &map.keyframes {
        for (cell, place) in drawn(placed).filter(|(cell, _)| cell.strength() >= MIN_STRENGTH) {
            if drawing.occupancy_at(place.x, place.y) != Occupancy::Free
                || level(placed, cell, config) != Level::InTheWay
            {
                let voxel = voxels.entry(Voxel::below(&place.component_mul(&per_metre))).or_default();
                if cell.strength() > voxel[3] {
                    *voxel = place.cast().push(cell.strength()).into();
                }
            }
        }
    }
    drawing.points = voxels.into_values().collect();
    drawing
        .points
        .sort_unstable_by(|a, b| a[0].total_cmp(&b[0]).then(a[1].total_cmp(&b[1])).then(a[2].total_cmp(&b[2])));
    drawing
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
