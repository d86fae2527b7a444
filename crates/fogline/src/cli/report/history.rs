//! What the report remembers of each scan.

use fogline::{Step, Trajectory};
use fogline_core::messages::Label;
use fogline_core::sweep::LocalMapImage;
use fogline_core::{Pose, Stamp, Vec6, lie};
use rustc_hash::FxHashMap;

/// The map coarsens whenever it has more cells than this, so that an hour's drive costs no more than a minute's.
const MAX_CELLS: usize = 400_000;
const FINEST_CELL_M: f64 = 0.125;
const MAX_POINTS_A_SCAN: usize = 400;
/// The map drawn has at most this many points, from the cells that were hit most.
const MAX_DRAWN: usize = 40_000;

pub struct Sample {
    pub stamp: Stamp,
    pub pose: Pose,
    pub twist: Vec6,
    pub imu_bias: Option<Vec6>,
    /// Static, moving and ghost.
    pub label_counts: [u32; 3],
}

#[derive(Default)]
pub struct History {
    pub scans: u64,
    pub samples: Vec<Sample>,
    pub base_frame: String,
    pub planar: bool,
    pub local_map: Option<LocalMapImage>,
    /// Hits of static points, seen from above.
    cells: FxHashMap<[i32; 2], u32>,
    halvings: i32,
}

impl History {
    /// Whether the step has a new stamp; radars that fire together share one pose.
    pub fn push(&mut self, Step { scan, odometry, .. }: &Step) -> bool {
        self.scans += 1;
        let (odom_from_radar, cell_m) = (odometry.odom_from_base * scan.scan.base_from_radar, self.cell_m());
        for point in scan.points_labelled(Label::Static).step_by(scan.labels.len().div_ceil(MAX_POINTS_A_SCAN).max(1)) {
            let place = lie::apply(&odom_from_radar, &point.position_radar) / cell_m;
            *self.cells.entry([place.x.floor() as i32, place.y.floor() as i32]).or_default() += 1;
        }
        if self.cells.len() > MAX_CELLS {
            self.halvings += 1;
            for ([x, y], hits) in std::mem::take(&mut self.cells) {
                *self.cells.entry([x >> 1, y >> 1]).or_default() += hits;
            }
        }
        if self.samples.last().is_some_and(|last| last.stamp == odometry.stamp) {
            return false;
        }
        self.planar = odometry.planar;
        self.base_frame.clone_from(&odometry.base_frame);
        self.samples.push(Sample {
            stamp: odometry.stamp,
            pose: odometry.odom_from_base,
            twist: odometry.twist.value,
            imu_bias: odometry.imu_bias,
            label_counts: [Label::Static, Label::Moving, Label::Ghost]
                .map(|label| scan.points_labelled(label).count() as u32),
        });
        true
    }

    fn cell_m(&self) -> f64 {
        FINEST_CELL_M * 2f64.powi(self.halvings)
    }

    pub fn trajectory(&self) -> Trajectory {
        self.samples.iter().map(|sample| (sample.stamp, sample.pose)).collect()
    }

    pub fn map_points(&self) -> Vec<(f64, f64)> {
        let mut cells: Vec<_> = self.cells.iter().collect();
        if cells.len() > MAX_DRAWN {
            cells.select_nth_unstable_by_key(MAX_DRAWN, |(_, hits)| std::cmp::Reverse(**hits));
        }
        let centre = |index: i32| (f64::from(index) + 0.5) * self.cell_m();
        cells.iter().take(MAX_DRAWN).map(|([x, y], _)| (centre(*x), centre(*y))).collect()
    }
}
