//! Sensor data to the CDR bytes of ROS 2 messages. Fields are in wire order.

use anyhow::Result;
use byteorder::LittleEndian;
use fogline_core::Stamp;
use fogline_core::input::{Input, PackedCloud, PointField, PolarImage, RadarData, RadarReturn, Transform};
use serde::Serialize;

use super::MessageKind;

#[derive(Serialize)]
struct Header {
    sec: i32,
    nanosec: u32,
    frame_id: String,
}

#[derive(Serialize)]
struct PointCloud2 {
    header: Header,
    height: u32,
    width: u32,
    fields: Vec<PointField>,
    is_bigendian: bool,
    point_step: u32,
    row_step: u32,
    #[serde(with = "serde_bytes")]
    data: Vec<u8>,
    is_dense: bool,
}

#[derive(Serialize)]
struct RadarScan {
    header: Header,
    returns: Vec<RadarReturn>,
}

#[derive(Serialize)]
struct Image {
    header: Header,
    height: u32,
    width: u32,
    encoding: String,
    is_bigendian: u8,
    step: u32,
    #[serde(with = "serde_bytes")]
    data: Vec<u8>,
}

#[derive(Serialize)]
struct Imu {
    header: Header,
    orientation: ([f64; 4], [f64; 9]),
    angular_velocity: ([f64; 3], [f64; 9]),
    linear_acceleration: ([f64; 3], [f64; 9]),
}

#[derive(Serialize)]
struct TransformStamped {
    header: Header,
    child_frame_id: String,
    translation: [f64; 3],
    rotation_xyzw: [f64; 4],
}

impl Header {
    fn new(stamp: Stamp, frame: &str) -> Self {
        let (sec, nanosec) = stamp.to_ros();
        Self { sec, nanosec, frame_id: frame.to_string() }
    }
}

fn to_cdr(message: &impl Serialize) -> Result<Vec<u8>> {
    Ok([vec![0, 1, 0, 0], cdr_encoding::to_vec::<_, LittleEndian>(message)?].concat())
}

/// `stamp` is only for transforms, which have none of their own.
pub fn encode(input: &Input, stamp: Stamp) -> Result<(MessageKind, Vec<u8>)> {
    Ok(match input {
        Input::Radar(radar) => {
            let header = Header::new(radar.stamp, &radar.frame);
            match radar.data.clone() {
                RadarData::Cloud(PackedCloud { height, width, fields, is_bigendian, point_step, row_step, data }) => {
                    let cloud = PointCloud2 {
                        header,
                        height,
                        width,
                        fields,
                        is_bigendian,
                        point_step,
                        row_step,
                        data,
                        is_dense: false,
                    };
                    (MessageKind::PointCloud2, to_cdr(&cloud)?)
                }
                RadarData::Image(PolarImage { height, width, encoding, step, data, geometry }) => {
                    let image = Image { header, height, width, encoding, is_bigendian: 0, step, data };
                    match geometry {
                        Some(geometry) => (MessageKind::PolarImage, to_cdr(&(image, geometry))?),
                        None => (MessageKind::Image, to_cdr(&image)?),
                    }
                }
                RadarData::Returns(returns) => (MessageKind::RadarScan, to_cdr(&RadarScan { header, returns })?),
            }
        }
        Input::Imu(sample) => {
            let absent = std::array::from_fn(|i| if i == 0 { -1.0 } else { 0.0 });
            let imu = Imu {
                header: Header::new(sample.stamp, &sample.frame),
                orientation: ([0.0, 0.0, 0.0, 1.0], absent),
                angular_velocity: (sample.gyro.into(), [0.0; 9]),
                linear_acceleration: if sample.accel.x.is_nan() {
                    ([0.0; 3], absent)
                } else {
                    (sample.accel.into(), [0.0; 9])
                },
            };
            (MessageKind::Imu, to_cdr(&imu)?)
        }
        Input::Transforms(transforms) => {
            let stamped = |transform: &Transform| TransformStamped {
                header: Header::new(stamp, &transform.parent),
                child_frame_id: transform.child.clone(),
                translation: transform.parent_from_child.translation.vector.into(),
                rotation_xyzw: transform.parent_from_child.rotation.coords.into(),
            };
            (MessageKind::Tf, to_cdr(&transforms.iter().map(stamped).collect::<Vec<_>>())?)
        }
    })
}
