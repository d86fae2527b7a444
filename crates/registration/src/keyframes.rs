//! Cuts the drive into keyframes by distance, each with a local map of what has been seen of the fixed world.

use fogline_core::keyframe::{Keyframe, KeyframeId, MapCell, MapScale};
use fogline_core::messages::{Label, LabelledScan, MAX_RADARS, Odometry};
use fogline_core::{Pose, Rotation, Vec3, lie};

use crate::drift::{Drift, DriftRate};
use crate::seen::Seen;

/// As shares of the local map's reach: the distance between keyframes, the drive that a point radar's map spans, and
/// the least distance between two scans of one radar in it, which makes the map the same at any speed.
const SPACING: f64 = 0.08;
const WINDOW: f64 = 0.45;
const SCAN_STEP: f64 = 0.005;
/// A scan is also taken after this turn, in rad, and while there are fewer than so many.
const SCAN_TURN: f64 = 0.1;
const FEW_SCANS: usize = 20;
const MAX_SCANS: usize = 800;
const MAX_POINTS_A_SCAN: usize = 500;
/// The drive is outdoors from the first scan that has a fifth of its points beyond this range, in metres.
const OUTDOOR_RANGE_M: f64 = 20.0;
/// The most cells in a map of points, and in one of intensities.
const MAX_CELLS: (usize, usize) = (6000, 12_000);

/// A method's own local map, as places in the odom frame with strengths from 0 to 1.
pub(crate) type OwnMap = Option<Vec<(Vec3, f64)>>;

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
    seen: Seen,
    /// For each radar, the pose at which its last scan was taken.
    taken_at: [Option<Pose>; MAX_RADARS],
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

    /// Remembers a scan at the present pose.
    pub fn see(&mut self, labelled: &LabelledScan) {
        let (Some(now), scan) = (&mut self.next, &labelled.scan) else { return };
        let far = || labelled.points_labelled(Label::Static).filter(|p| p.position_radar.norm() > OUTDOOR_RANGE_M);
        self.is_outdoor = self.is_outdoor || scan.sweep.is_some() || far().count() > 5.max(scan.points.len() / 5);
        (now.scale, now.is_of_intensities) = (MapScale::of(self.is_outdoor), scan.sweep.is_some());
        self.seen.set_cell_size(now.scale.cell_m);

        let (pose, reach_m) = (now.odom_from_base, now.scale.reach_m);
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

    /// The next keyframe, once the vehicle has come far enough for one.
    pub fn take_due(&mut self, own_map: impl FnOnce(MapScale) -> OwnMap) -> Option<Keyframe> {
        let is_due = |next: &&Keyframe| {
            self.last_distance_m.is_none_or(|last| next.distance_m - last >= SPACING * next.scale.reach_m)
        };
        let keyframe = self.with_map(self.next.as_ref().filter(is_due)?, own_map);
        let next = self.next.as_mut()?;
        (next.id.index, next.gyro_s) = (next.id.index + 1, 0.0);
        (self.last_distance_m, self.has_news) = (Some(next.distance_m), false);
        self.drift = Drift::starting_at(&next.odom_from_base);
        Some(keyframe)
    }

    /// What has been seen since the last keyframe. Later keyframes are the same whether this is called or not.
    pub fn take_provisional(&mut self, own_map: impl FnOnce(MapScale) -> OwnMap) -> Option<Keyframe> {
        let next = self.next.as_ref().filter(|_| std::mem::take(&mut self.has_news))?;
        Some(Keyframe { is_provisional: true, ..self.with_map(next, own_map) })
    }

    fn with_map(&self, keyframe: &Keyframe, own_map: impl FnOnce(MapScale) -> OwnMap) -> Keyframe {
        let (base_from_odom, scale) = (keyframe.odom_from_base.inverse(), keyframe.scale);
        let (mut turn, origin) = (lie::matrix(&base_from_odom.rotation), keyframe.odom_from_base.translation.vector);
        turn.row_mut(2).scale_mut(f64::from(u8::from(!keyframe.planar)));
        let cell = |(place_odom, strength): (Vec3, f64)| {
            let place = turn * (place_odom - origin);
            (place.norm_squared() < scale.reach_m.powi(2)).then(|| MapCell::new(&place, strength))
        };
        let cells = match own_map(scale) {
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
        Keyframe { cells, level_from_base: level_from_base.unwrap_or_default(), ..keyframe.clone() }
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
