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

/// One detection that has passed the range gates.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct RadarPoint {
    /// Metres, in the radar's frame.
    pub position_radar: Vec3,
    /// m/s, positive when the target recedes.
    pub range_rate: f64,
    /// RCS, power or SNR in dB; 0 where the radar gives none.
    pub rcs_db: f64,
    #[doc(hidden)]
    pub azimuth_cell: u8,
    #[doc(hidden)]
    pub elevation_cell: u8,
}

/// One scan of one radar. Scans leave preprocessing in order of stamp.
#[derive(Clone, Debug)]
pub struct Scan {
    /// Counts the scans of all radars; pairs a scan with its `ImuInterval`.
    #[doc(hidden)]
    pub sequence: u64,
    /// With `radar.time_offset` added. A sweep's is its middle.
    pub stamp: Stamp,
    /// Which radar, counted from 0.
    pub radar: usize,
    /// The name of that radar's frame.
    pub radar_frame: String,
    /// The name of the frame whose pose is estimated.
    pub base_frame: String,
    /// The radar's mount.
    pub base_from_radar: Pose,
    /// The radar measures no elevation.
    pub planar: bool,
    /// The base frame is on an axle that does not slip sideways.
    pub wheeled: bool,
    /// For a spinning radar, only each row's strongest echo, to look at.
    pub points: Vec<RadarPoint>,
    #[doc(hidden)]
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
    /// That of the scan.
    pub sequence: u64,
    /// That of the scan.
    pub stamp: Stamp,
    /// `None` without an IMU, or while it is silent.
    pub motion: Option<ImuMotion>,
}

/// The IMU's part of an [`ImuInterval`].
#[derive(Clone, Debug)]
pub struct ImuMotion {
    /// The IMU's mount.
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

/// What a point's Doppler says of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Label {
    /// It belongs to the fixed world.
    Static,
    /// It belongs to something that moves.
    Moving,
    /// It fits neither, as clutter and echoes by several paths do.
    Ghost,
}

/// The velocity of the base frame, in that frame: vx vy vz wx wy wz.
#[derive(Clone, Debug)]
pub struct Twist {
    /// m/s and rad/s.
    pub value: Vec6,
    /// A component that the sensors cannot reveal is 0, with a variance of 10⁶.
    pub covariance: Mat6,
}

impl Twist {
    /// m/s.
    pub fn linear(&self) -> Vec3 {
        self.value.fixed_rows::<3>(0).into()
    }

    /// rad/s.
    pub fn angular(&self) -> Vec3 {
        self.value.fixed_rows::<3>(3).into()
    }

    /// Whether the sensors reveal this component. Panics unless it is from 0 to 5.
    pub fn is_observable(&self, component: usize) -> bool {
        self.covariance[(component, component)] < UNOBSERVED_VARIANCE
    }

    #[doc(hidden)]
    pub fn mark_unobservable(&mut self, component: usize) {
        self.value[component] = 0.0;
        self.covariance.row_mut(component).fill(0.0);
        self.covariance.column_mut(component).fill(0.0);
        self.covariance[(component, component)] = UNOBSERVED_VARIANCE;
    }
}

/// A scan with what Doppler says of it.
#[derive(Clone, Debug)]
pub struct LabelledScan {
    /// Its points and its radar.
    pub scan: Scan,
    /// One for each point.
    pub labels: Vec<Label>,
    /// From Doppler and the IMU alone, with no map.
    pub twist: Twist,
    /// The radar's own velocity that the labels rest on, in m/s in its frame.
    pub velocity_radar: Vec3,
    /// This radar's noise, as learned so far.
    #[doc(hidden)]
    pub noise: RadarNoise,
    /// How much more, in m²/s², its velocity disagrees with the other sensors than that noise explains.
    #[doc(hidden)]
    pub discord: f64,
    /// No radar has seen any motion for a moment. Turning on the spot about a lone radar also looks so.
    pub standing: bool,
}

impl LabelledScan {
    /// The points with this label.
    pub fn points_labelled(&self, label: Label) -> impl Iterator<Item = &RadarPoint> {
        self.scan.points.iter().zip(&self.labels).filter(move |(_, own)| **own == label).map(|(point, _)| point)
    }
}

/// The vehicle's state at one scan, in the odom frame, where it drifts but never jumps.
#[derive(Clone, Debug)]
pub struct Odometry {
    /// That of the scan.
    pub stamp: Stamp,
    /// The name of the frame whose pose this is.
    pub base_frame: String,
    /// With an IMU and point radars the odom frame is level; otherwise it is the base frame's first pose.
    pub odom_from_base: Pose,
    /// Position, then rotation, both about the odom frame's axes. It grows with the distance driven.
    pub pose_covariance: Mat6,
    /// The best estimate of the velocity.
    pub twist: Twist,
    /// Gyro in rad/s, then accelerometer in m/s², in the IMU's frame; `None` where no IMU was used.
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
