//! Cuts the drive into keyframes by distance.

use fogline_core::keyframe::{Keyframe, KeyframeId, MapScale};
use fogline_core::messages::{Label, LabelledScan, Odometry};
use fogline_core::{Rotation, Vec3, lie};

use crate::drift::{Drift, DriftRate};

/// The distance between keyframes, as a share of the local map's reach.
const SPACING: f64 = 0.08;
/// The drive is outdoors from the first scan that has a fifth of its points beyond this range, in metres.
const OUTDOOR_RANGE_M: f64 = 20.0;

/// A method's own local map, as places in the odom frame with strengths from 0 to 1.
pub(crate) type OwnMap = Option<Vec<(Vec3, f64)>>;

/// A keyframe that still lacks its local map.
pub struct Outline {
    pub(crate) keyframe: Keyframe,
    pub(crate) is_due: bool,
    pub(crate) own_map: OwnMap,
}

#[derive(Default)]
pub(crate) struct Keyframes {
    /// No two drives share a number, even if a bag loops.
    least_drive: Option<i64>,
    /// The next keyframe as it would be now, without its local map.
    next: Option<Keyframe>,
    /// The distance at the last keyframe, and whether a scan has come since it or a provisional one.
    last_distance_m: Option<f64>,
    has_news: bool,
    /// Since the last keyframe.
    drift: Drift,
    is_outdoor: bool,
}

impl Keyframes {
    /// The way from the last keyframe is unknown, so the next one begins a new drive.
    pub fn start_drive(&mut self) {
        let least_drive = self.next.as_ref().map(|next| next.id.drive.saturating_add(1)).or(self.least_drive);
        *self = Self { least_drive, is_outdoor: self.is_outdoor, ..Self::default() };
    }

    /// Follows the odometry, once for each new stamp.
    pub fn advance(&mut self, odometry: &Odometry, rate: &DriftRate, moving_s: f64) {
        let pose = if odometry.planar { lie::flattened(&odometry.odom_from_base) } else { odometry.odom_from_base };
        let covariance_odom = self.drift.advance(&pose, &DriftRate { tilt: None, ..*rate }, moving_s);
        let last = self.next.as_ref();
        let step_m = last.map_or(0.0, |last| (pose.translation.vector - last.odom_from_base.translation.vector).norm());
        self.next = Some(Keyframe {
            id: last.map_or(
                KeyframeId { drive: odometry.stamp.0.max(self.least_drive.unwrap_or(i64::MIN)), index: 0 },
                |last| last.id,
            ),
            stamp: odometry.stamp,
            odom_from_base: pose,
            distance_m: last.map_or(0.0, |last| last.distance_m) + step_m,
            step_covariance: lie::turned_covariance(&pose.rotation.inverse(), &covariance_odom),
            gyro_s: last.map_or(0.0, |last| last.gyro_s) + odometry.imu_bias.map_or(0.0, |_| moving_s),
            planar: odometry.planar,
            tilt_variance: rate.tilt.filter(|_| !odometry.planar),
            level_from_base: Rotation::identity(),
            scale: MapScale::of(self.is_outdoor),
            is_of_intensities: false,
            is_provisional: false,
            cells: Vec::new(),
        });
        self.has_news = true;
    }

    /// The keyframe as it would be at this scan. It is due once the vehicle has come far enough.
    pub fn outline(&mut self, labelled: &LabelledScan, own_map: impl FnOnce(MapScale) -> OwnMap) -> Option<Outline> {
        let (next, scan) = (self.next.as_mut()?, &labelled.scan);
        let far = || labelled.points_labelled(Label::Static).filter(|p| p.position_radar.norm() > OUTDOOR_RANGE_M);
        self.is_outdoor = self.is_outdoor || scan.sweep.is_some() || far().count() > 5.max(scan.points.len() / 5);
        (next.scale, next.is_of_intensities) = (MapScale::of(self.is_outdoor), scan.sweep.is_some());

        let keyframe = next.clone();
        let is_due = self.last_distance_m.is_none_or(|last| next.distance_m - last >= SPACING * next.scale.reach_m);
        if is_due {
            (next.id.index, next.gyro_s) = (next.id.index + 1, 0.0);
            (self.last_distance_m, self.has_news) = (Some(next.distance_m), false);
            self.drift = Drift::starting_at(&next.odom_from_base);
        }
        Some(Outline { own_map: is_due.then(|| own_map(keyframe.scale)).flatten(), keyframe, is_due })
    }

    /// For what has been seen since the last keyframe. Later keyframes are the same whether this is called or not.
    pub fn provisional(&mut self, own_map: impl FnOnce(MapScale) -> OwnMap) -> Option<Outline> {
        let next = self.next.as_ref().filter(|_| std::mem::take(&mut self.has_news))?;
        let keyframe = Keyframe { is_provisional: true, ..next.clone() };
        Some(Outline { own_map: own_map(keyframe.scale), keyframe, is_due: true })
    }
}
