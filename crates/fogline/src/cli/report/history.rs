//! What the report remembers of each scan.

use fogline::{Step, Trajectory};
use fogline_core::messages::Label;
use fogline_core::sweep::LocalMapImage;
use fogline_core::{Pose, Stamp, Vec6};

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
}

impl History {
    /// Whether the step has a new stamp; radars that fire together share one pose.
    pub fn push(&mut self, Step { scan, odometry, .. }: &Step) -> bool {
        self.scans += 1;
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

    pub fn odometry(&self) -> Trajectory {
        self.samples.iter().map(|sample| (sample.stamp, sample.pose)).collect()
    }
}
