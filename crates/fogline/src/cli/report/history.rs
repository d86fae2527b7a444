//! What the report remembers of each scan.

use fogline::{STAGES, Step, Trajectory};
use fogline_core::messages::{Label, LabelledScan, MAX_RADARS};
use fogline_core::sweep::LocalMapImage;
use fogline_core::{Pose, Stamp};

/// A radar that has been silent for longer no longer counts among the points.
const CURRENT_S: f64 = 0.5;

/// Single precision does for what is only drawn.
#[derive(Default)]
pub struct Sample {
    pub stamp: Stamp,
    pub odom_from_base: Pose,
    pub twist: [f32; 6],
    /// NaN where no IMU was used.
    pub imu_bias: [f32; 6],
    /// Of the velocity along the base frame's axes; NaN where it is not observable.
    pub velocity_sigma: [f32; 3],
    /// Static, moving and ghost points, in the latest scans of all radars.
    pub label_counts: [u32; 3],
    pub stage_ms: [f32; STAGES.len()],
}

#[derive(Default)]
pub struct History {
    pub scans: u64,
    pub samples: Vec<Sample>,
    pub base_frame: String,
    pub planar: bool,
    pub local_map: Option<LocalMapImage>,
    latest_label_counts: [(Stamp, [u32; 3]); MAX_RADARS],
}

impl History {
    /// Whether the step has a new stamp; radars that fire together share one pose.
    pub fn push(&mut self, Step { scan, odometry, stage_ms, .. }: &Step) -> bool {
        self.scans += 1;
        let label_counts = self.count_labels(scan);
        if let Some(last) = self.samples.last_mut().filter(|last| last.stamp == odometry.stamp) {
            last.label_counts = label_counts;
            last.stage_ms.iter_mut().zip(stage_ms).for_each(|(sum, ms)| *sum += ms);
            return false;
        }
        self.planar = odometry.planar;
        self.base_frame.clone_from(&odometry.base_frame);
        let twist = &odometry.twist;
        self.samples.push(Sample {
            stamp: odometry.stamp,
            odom_from_base: odometry.odom_from_base,
            twist: twist.value.cast().into(),
            imu_bias: odometry.imu_bias.map_or([f32::NAN; 6], |bias| bias.cast().into()),
            velocity_sigma: std::array::from_fn(|axis| match twist.is_observable(axis) {
                true => twist.covariance[(axis, axis)].sqrt() as f32,
                false => f32::NAN,
            }),
            label_counts,
            stage_ms: *stage_ms,
        });
        true
    }

    /// Radars that take turns see different numbers of points, so single scans would show a comb.
    fn count_labels(&mut self, LabelledScan { scan, labels, .. }: &LabelledScan) -> [u32; 3] {
        // A spinning radar's points are only to look at.
        let labels = if scan.sweep.is_some() { &[] } else { &labels[..] };
        let count = |label| labels.iter().filter(|own| **own == label).count() as u32;
        self.latest_label_counts[scan.radar] = (scan.stamp, [Label::Static, Label::Moving, Label::Ghost].map(count));
        let is_current = |(stamp, _): &&(Stamp, _)| scan.stamp.seconds_since(*stamp).abs() < CURRENT_S;
        [0, 1, 2].map(|label| self.latest_label_counts.iter().filter(is_current).map(|(_, own)| own[label]).sum())
    }

    pub fn odometry(&self) -> Trajectory {
        self.samples.iter().map(|sample| (sample.stamp, sample.odom_from_base)).collect()
    }
}
