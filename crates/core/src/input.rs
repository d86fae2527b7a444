//! Sensor data as drivers send it, whether from a bag, a topic or the simulator.

use serde::{Deserialize, Serialize};

use crate::{Pose, Stamp, Vec3};

#[derive(Clone, Debug)]
pub enum Input {
    Radar(RadarInput),
    Imu(ImuSample),
    Transforms(Vec<Transform>),
}

#[derive(Clone, Debug)]
pub struct RadarInput {
    pub topic: String,
    pub frame: String,
    pub stamp: Stamp,
    pub data: RadarData,
}

#[derive(Clone, Debug)]
pub enum RadarData {
    Cloud(PackedCloud),
    Returns(Vec<RadarReturn>),
    Image(PolarImage),
}

/// The body of a sensor_msgs/Image from a spinning radar.
#[derive(Clone, Debug)]
pub struct PolarImage {
    pub height: u32,
    pub width: u32,
    pub encoding: String,
    pub step: u32,
    pub data: Vec<u8>,
    /// Where a data set or the message gives it.
    pub geometry: Option<PolarGeometry>,
}

/// In wire order. Bin j lies at (j + ½) × resolution + offset, in metres.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct PolarGeometry {
    pub range_resolution: f64,
    pub range_offset: f64,
    /// Seconds: on an up-chirp, measured range = range + beta × range rate.
    pub doppler_beta: f64,
}

impl PolarGeometry {
    /// As calibrated for Boreas; Navtech's radars share their carrier and chirp rate.
    pub const NAVTECH_BETA: f64 = 0.049;
}

/// The body of a sensor_msgs/PointCloud2.
#[derive(Clone, Debug, Default)]
pub struct PackedCloud {
    pub height: u32,
    pub width: u32,
    pub fields: Vec<PointField>,
    pub is_bigendian: bool,
    pub point_step: u32,
    pub row_step: u32,
    pub data: Vec<u8>,
}

impl PackedCloud {
    /// A cloud whose fields are all little-endian f32; `values` holds them point by point.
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

/// sensor_msgs/PointField, in wire order.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PointField {
    pub name: String,
    pub offset: u32,
    pub datatype: u8,
    pub count: u32,
}

impl PointField {
    pub const FLOAT32: u8 = 7;
}

/// radar_msgs/RadarReturn, in wire order.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct RadarReturn {
    pub range: f32,
    pub azimuth: f32,
    pub elevation: f32,
    pub doppler_velocity: f32,
    pub amplitude: f32,
}

#[derive(Clone, Debug)]
pub struct ImuSample {
    pub frame: String,
    pub stamp: Stamp,
    /// rad/s.
    pub gyro: Vec3,
    /// Specific force, m/s²: it points up at rest. NaN for a gyro alone.
    pub accel: Vec3,
}

#[derive(Clone, Debug)]
pub struct Transform {
    pub parent: String,
    pub child: String,
    pub parent_from_child: Pose,
}
