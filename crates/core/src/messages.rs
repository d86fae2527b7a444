//! What the stages send each other. `fogline_msgs` carries the same values without loss.

use crate::clock::MAX_OUTAGE_S;
use crate::doppler::RadarNoise;
use crate::imu_delta::ImuDelta;
use crate::sweep::Sweep;
use crate::{Mat6, Pose, Stamp, Vec3, Vec6, lie};

/// The most radars that one vehicle may have.
pub const MAX_RADARS: usize = 8;

/// The variance published for a component that the sensors cannot reveal.
pub const UNOBSERVED_VARIANCE: f64 = 1e6;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct RadarPoint {
    pub position_radar: Vec3,
    /// m/s, positive when the target recedes.
    pub range_rate: f64,
    /// RCS, power or SNR in dB; 0 where the radar gives none.
    pub rcs_db: f64,
    pub azimuth_cell: u8,
    pub elevation_cell: u8,
}

/// One scan of one radar. Scans leave preprocessing in order of stamp.
#[derive(Clone, Debug)]
pub struct Scan {
    /// Counts the scans of all radars; pairs a scan with its `ImuInterval`.
    pub sequence: u64,
    pub stamp: Stamp,
    /// Which radar, below `MAX_RADARS`.
    pub radar: usize,
    pub radar_frame: String,
    pub base_frame: String,
    pub base_from_radar: Pose,
    /// The radar measures no elevation.
    pub planar: bool,
    /// The base frame is on an axle that does not slip sideways.
    pub wheeled: bool,
    /// For a spinning radar, only each row's strongest echo, to look at.
    pub points: Vec<RadarPoint>,
    pub sweep: Option<Sweep>,
}

impl Scan {
    /// How long it took; a point radar's scan is an instant.
    pub fn duration_s(&self) -> f64 {
        self.sweep.as_ref().map_or(0.0, |sweep| sweep.duration_s)
    }
}

/// What the IMU measured from the previous scan, of any radar, to this one.
#[derive(Clone, Debug)]
pub struct ImuInterval {
    pub sequence: u64,
    pub stamp: Stamp,
    /// `None` without an IMU, or while it is silent.
    pub motion: Option<ImuMotion>,
}

#[derive(Clone, Debug)]
pub struct ImuMotion {
    pub base_from_imu: Pose,
    /// Integrated with zero bias.
    pub delta: ImuDelta,
    /// The reading at the scan's stamp, bias included.
    pub gyro_imu: Vec3,
    /// White noise of that reading, per axis.
    pub gyro_variance: Vec3,
    /// False for a gyro alone; the delta then has only its rotation.
    pub has_accel: bool,
    /// Through a sweep, at even steps from its start to its end: the integral of the rates since its middle.
    pub track: Vec<Vec3>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Label {
    Static,
    Moving,
    Ghost,
}

/// The velocity of the base frame, in that frame: vx vy vz wx wy wz.
#[derive(Clone, Debug)]
pub struct Twist {
    pub value: Vec6,
    pub covariance: Mat6,
}

impl Twist {
    pub fn linear(&self) -> Vec3 {
        self.value.fixed_rows::<3>(0).into()
    }

    pub fn angular(&self) -> Vec3 {
        self.value.fixed_rows::<3>(3).into()
    }

    pub fn is_observable(&self, component: usize) -> bool {
        self.covariance[(component, component)] < UNOBSERVED_VARIANCE
    }

    pub fn mark_unobservable(&mut self, component: usize) {
        self.value[component] = 0.0;
        self.covariance.row_mut(component).fill(0.0);
        self.covariance.column_mut(component).fill(0.0);
        self.covariance[(component, component)] = UNOBSERVED_VARIANCE;
    }
}

/// The Doppler stage's result for one scan.
#[derive(Clone, Debug)]
pub struct LabelledScan {
    pub scan: Scan,
    /// One for each point.
    pub labels: Vec<Label>,
    pub twist: Twist,
    /// The radar's own velocity that the labels rest on.
    pub velocity_radar: Vec3,
    /// This radar's noise, as learned so far.
    pub noise: RadarNoise,
    /// How much more, in m²/s², its velocity disagrees with the other sensors than that noise explains.
    pub discord: f64,
    /// No radar has seen any motion for a moment. Turning on the spot about a lone radar also looks so.
    pub standing: bool,
}

impl LabelledScan {
    pub fn points_labelled(&self, label: Label) -> impl Iterator<Item = &RadarPoint> {
        self.scan.points.iter().zip(&self.labels).filter(move |(_, own)| **own == label).map(|(point, _)| point)
    }
}

#[derive(Clone, Debug)]
pub struct Odometry {
    pub stamp: Stamp,
    pub base_frame: String,
    pub odom_from_base: Pose,
    /// Position, then rotation, both about the odom frame's axes. It grows with the distance driven.
    pub pose_covariance: Mat6,
    pub twist: Twist,
    /// Gyro, then accelerometer, in the IMU's frame; `None` where no IMU was used.
    pub imu_bias: Option<Vec6>,
    /// The pose is held because the vehicle stands.
    pub standing: bool,
    /// Height is not measured and is held.
    pub planar: bool,
}

impl Odometry {
    /// The pose, carried on by the twist. No turn is taken to last for more than a second.
    pub fn carried_to(&self, stamp: Stamp) -> Pose {
        let dt = stamp.seconds_since(self.stamp).clamp(-MAX_OUTAGE_S, MAX_OUTAGE_S);
        self.odom_from_base
            * lie::pose(self.twist.linear() * dt, lie::exp(&(self.twist.angular() * dt.clamp(-1.0, 1.0))))
    }
}
