//! Gives each keyframe its local map of the fixed world. No pose depends on it, so it can run beside registration.

use fogline_core::keyframe::{Keyframe, MapCell};
use fogline_core::messages::{Label, LabelledScan, MAX_RADARS};
use fogline_core::{Pose, Rotation, Vec3, lie};

use crate::keyframes::Outline;
use crate::seen::Seen;

/// As shares of the local map's reach: the drive that a point radar's map spans, and the least distance between two
/// scans of one radar in it, which makes the map the same at any speed.
const WINDOW: f64 = 0.45;
const SCAN_STEP: f64 = 0.005;
/// A scan is also taken after this turn, in rad, and while there are fewer than so many.
const SCAN_TURN: f64 = 0.1;
const FEW_SCANS: usize = 20;
const MAX_SCANS: usize = 800;
const MAX_POINTS_A_SCAN: usize = 500;
/// The most cells in a map of points, and in one of intensities.
const MAX_CELLS: (usize, usize) = (6000, 12_000);

#[derive(Default)]
pub struct LocalMaps {
    drive: i64,
    seen: Seen,
    /// For each radar, the pose at which its last scan was taken.
    taken_at: [Option<Pose>; MAX_RADARS],
}

impl LocalMaps {
    /// Takes each registered scan in turn, and returns a keyframe where one is due.
    pub fn push(&mut self, scan: &LabelledScan, outline: Option<Outline>) -> Option<Keyframe> {
        let outline = outline?;
        if outline.keyframe.id.drive != self.drive {
            *self = Self { drive: outline.keyframe.id.drive, ..Self::default() };
        }
        self.see(scan, &outline.keyframe);
        outline.is_due.then(|| self.fill(outline))
    }

    fn see(&mut self, labelled: &LabelledScan, now: &Keyframe) {
        self.seen.set_cell_size(now.scale.cell_m);
        let (scan, pose, reach_m) = (&labelled.scan, now.odom_from_base, now.scale.reach_m);
        let has_moved = self.taken_at[scan.radar].is_none_or(|last| {
            let step = last.inverse() * pose;
            step.translation.vector.norm() > SCAN_STEP * reach_m || step.rotation.angle() > SCAN_TURN
        });
        if !has_moved && self.seen.scans() >= FEW_SCANS {
            return;
        }
        self.taken_at[scan.radar] = Some(pose);
        let odom_from_radar = pose * scan.base_from_radar;
        let points =
            labelled.points_labelled(Label::Static).step_by(scan.points.len().div_ceil(MAX_POINTS_A_SCAN).max(1));
        let (turn, origin) = (lie::matrix(&odom_from_radar.rotation), odom_from_radar.translation.vector);
        self.seen.push(now.distance_m, pose.rotation * Vec3::z(), points.map(|own| turn * own.position_radar + origin));
        let is_behind = |distance_m: f64| now.distance_m - distance_m > WINDOW * reach_m;
        while self.seen.scans() > MAX_SCANS || self.seen.oldest_distance_m().is_some_and(is_behind) {
            self.seen.drop_oldest();
        }
    }

    /// The keyframe, with what has been seen so far.
    pub fn fill(&self, Outline { keyframe, own_map, .. }: Outline) -> Keyframe {
        let (base_from_odom, scale) = (keyframe.odom_from_base.inverse(), keyframe.scale);
        let (mut turn, origin) = (lie::matrix(&base_from_odom.rotation), keyframe.odom_from_base.translation.vector);
        turn.row_mut(2).scale_mut(f64::from(u8::from(!keyframe.planar)));
        let cell = |(place_odom, strength): (Vec3, f64)| {
            let place = turn * (place_odom - origin);
            (place.norm_squared() < scale.reach_m.powi(2)).then(|| MapCell::new(&place, strength))
        };
        let cells = match own_map {
            Some(own) => strongest(own.into_iter().filter_map(cell).collect(), MAX_CELLS.1),
            None => {
                // Most voxels were hit once, and are needed only where there are too few others.
                let mut cells: Vec<_> = self.seen.places(2..=u32::MAX).filter_map(cell).collect();
                if cells.len() < MAX_CELLS.0 {
                    cells.extend(self.seen.places(1..=1).filter_map(cell));
                }
                strongest(cells, MAX_CELLS.0)
            }
        };

        // Without gravity the odom frame tilts as it drifts, and the body's mean attitude is the better guide.
        let up_odom = match keyframe.tilt_variance {
            Some(_) => Vec3::z(),
            None => self.seen.up_odom(),
        };
        let level_from_base = Rotation::rotation_between(&(base_from_odom.rotation * up_odom), &Vec3::z());
        Keyframe { cells, level_from_base: level_from_base.unwrap_or_default(), ..keyframe }
    }
}

/// The `most` strongest cells, strongest first. Among equals the nearest go first, as they were measured best.
fn strongest(cells: Vec<MapCell>, most: usize) -> Vec<MapCell> {
    // Weight, squared distance and index in one number, which sorts fastest.
    const INDEX_BITS: u32 = 24;
    let rank = |(MapCell { position_cm: [x, y, _], weight }, index): (&MapCell, u64)| {
        let squared_cm = i32::from(*x).pow(2) + i32::from(*y).pow(2);
        (u64::from(255 - weight) << 32 | squared_cm as u64) << INDEX_BITS | index
    };
    let mut ranks: Vec<u64> = cells.iter().zip(0..1 << INDEX_BITS).map(rank).collect();
    if ranks.len() > most {
        ranks.select_nth_unstable(most);
        ranks.truncate(most);
    }
    ranks.sort_unstable();
    ranks.iter().map(|rank| cells[*rank as usize % (1 << INDEX_BITS)]).collect()
}
