//! Sensor data as drivers send it, whether from a bag, a topic or the simulator.
//!
//! The types that derive serde's traits go into ROS messages as they are, so their fields stand in wire order.

use serde::{Deserialize, Serialize};

use crate::{Pose, Stamp, Vec3};

/// One message to the pipeline. Give mounts first, and then each sensor's messages in order of stamp.
#[derive(Clone, Debug)]
pub enum Input {
    /// One scan of one radar.
    Radar(RadarInput),
    /// One reading of the IMU.
    Imu(ImuSample),
    /// The sensors' mounts, as on `/tf_static`. A frame keeps the first parent that it is given, and a mount in the
    /// configuration overrides it.
    Transforms(Vec<Transform>),
}

/// One scan of one radar.
#[derive(Clone, Debug)]
pub struct RadarInput {
    /// Any name that tells this radar from the others. Settings for one radar go by it.
    pub topic: String,
    /// The radar's frame: x forward, y left, z up.
    pub frame: String,
    /// When it was measured.
    pub stamp: Stamp,
    /// What was measured.
    pub data: RadarData,
}

/// The forms that a scan may have.
#[derive(Clone, Debug)]
pub enum RadarData {
    /// Points with `x`, `y`, a Doppler field, and where measured `z` and a strength. Fields are found by name.
    Cloud(PackedCloud),
    /// Points by range and angles.
    Returns(Vec<RadarReturn>),
    /// One turn of a spinning radar.
    Image(PolarImage),
}

/// The body of a sensor_msgs/Image from a spinning radar: a row for each azimuth, with or without Oxford's eleven bytes
/// of metadata, or a row for each range bin.
#[derive(Clone, Debug)]
pub struct PolarImage {
    /// Rows.
    pub height: u32,
    /// Columns.
    pub width: u32,
    /// `mono8` or `8UC1`.
    pub encoding: String,
    /// Bytes a row.
    pub step: u32,
    /// Echo strengths, row by row.
    pub data: Vec<u8>,
    /// Where a data set or the message gives it.
    pub geometry: Option<PolarGeometry>,
}

/// Where a polar image's bins lie: bin j at (j + ½) × resolution + offset.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct PolarGeometry {
    /// Metres a bin.
    pub range_resolution: f64,
    /// Metres.
    pub range_offset: f64,
    /// Seconds: on an up-chirp, measured range = range + beta × range rate.
    pub doppler_beta: f64,
}

impl PolarGeometry {
    /// As calibrated for Boreas; Navtech's radars share their carrier and chirp rate.
    pub const NAVTECH_BETA: f64 = 0.049;
}

/// The body of a sensor_msgs/PointCloud2. [`PackedCloud::of_f32`] makes one of plain numbers.
#[derive(Clone, Debug, Default)]
pub struct PackedCloud {
    /// Rows; 1 for a plain list.
    pub height: u32,
    /// Points a row.
    pub width: u32,
    /// What each point holds.
    pub fields: Vec<PointField>,
    /// The byte order of every field.
    pub is_bigendian: bool,
    /// Bytes a point.
    pub point_step: u32,
    /// Bytes a row.
    pub row_step: u32,
    /// The points, row by row.
    pub data: Vec<u8>,
}

impl PackedCloud {
    /// A cloud whose fields are all little-endian f32; `values` holds them point by point.
    ///
    /// # Panics
    ///
    /// If `names` is empty.
    pub fn of_f32(names: &[&str], values: impl IntoIterator<Item = f64>) -> Self {
        let field = |(name, index): (&&str, u32)| PointField {
            name: name.to_string(),
            offset: 4 * index,
            datatype: PointField::FLOAT32,
            count: 1,
        };
        let data: Vec<u8> = values.into_iter().flat_map(|value| (value as f32).to_le_bytes()).collect();
        let (point_step, row_step) = (4 * names.len() as u32, data.len() as u32);
        let fields = names.iter().zip(0..).map(field).collect();
        Self { height: 1, width: row_step / point_step, fields, is_bigendian: false, point_step, row_step, data }
    }
}

/// One field of a cloud's points, as in sensor_msgs/PointField.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PointField {
    /// Such as `x`, `doppler` or `rcs`. Case does not matter.
    pub name: String,
    /// Bytes from the start of the point.
    pub offset: u32,
    /// 1 to 8, for i8, u8, i16, u16, i32, u32, f32 and f64.
    pub datatype: u8,
    /// Values in the field. Only the first is read.
    pub count: u32,
}

impl PointField {
    /// The `datatype` of an f32.
    pub const FLOAT32: u8 = 7;
}

/// One detection in the radar's frame, as in radar_msgs/RadarReturn.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct RadarReturn {
    /// Metres.
    pub range: f32,
    /// Radians, positive to the left.
    pub azimuth: f32,
    /// Radians, positive upwards; 0 for a radar that measures none.
    pub elevation: f32,
    /// m/s, positive when the target recedes, and not compensated for the radar's own motion.
    pub doppler_velocity: f32,
    /// The echo's strength in dB.
    pub amplitude: f32,
}

/// One reading of the IMU, in its own frame, with bias and gravity left in.
#[derive(Clone, Debug)]
pub struct ImuSample {
    /// The IMU's frame, which a mount must join to the radars'.
    pub frame: String,
    /// When it was measured, on the radars' clock.
    pub stamp: Stamp,
    /// rad/s.
    pub gyro: Vec3,
    /// Specific force, m/s²: it points up at rest. NaN for a gyro alone.
    pub accel: Vec3,
}

/// A fixed transform between two frames of the vehicle.
#[derive(Clone, Debug)]
pub struct Transform {
    /// Such as `base_link`.
    pub parent: String,
    /// Such as a sensor's frame.
    pub child: String,
    /// The child's pose in the parent.
    pub parent_from_child: Pose,
}
