//! The ROS 2 messages that Fogline reads, to and from their CDR bytes. Fields are in wire order.

use anyhow::{Result, anyhow, bail};
use byteorder::{BigEndian, LittleEndian};
use fogline_core::input::{
    ImuSample, Input, PackedCloud, PointField, PolarGeometry, PolarImage, RadarData, RadarInput, RadarReturn, Transform,
};
use fogline_core::{Rotation, Stamp, Vec3, lie};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MessageKind {
    PointCloud2,
    RadarScan,
    Image,
    PolarImage,
    Imu,
    Tf,
}

#[derive(Serialize, Deserialize)]
struct Header {
    sec: i32,
    nanosec: u32,
    frame_id: String,
}

#[derive(Serialize, Deserialize)]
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

#[derive(Serialize, Deserialize)]
struct RadarScan {
    header: Header,
    returns: Vec<RadarReturn>,
}

#[derive(Serialize, Deserialize)]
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

#[derive(Serialize, Deserialize)]
struct Imu {
    header: Header,
    orientation: ([f64; 4], [f64; 9]),
    angular_velocity: ([f64; 3], [f64; 9]),
    linear_acceleration: ([f64; 3], [f64; 9]),
}

#[derive(Serialize, Deserialize)]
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

    fn stamp(&self) -> Stamp {
        Stamp::from_ros(self.sec, self.nanosec)
    }
}

impl MessageKind {
    pub fn of_type(name: &str) -> Option<Self> {
        [Self::PointCloud2, Self::RadarScan, Self::Image, Self::PolarImage, Self::Imu, Self::Tf]
            .into_iter()
            .find(|kind| kind.type_name() == name)
    }

    pub fn type_name(self) -> &'static str {
        match self {
            Self::PointCloud2 => "sensor_msgs/msg/PointCloud2",
            Self::RadarScan => "radar_msgs/msg/RadarScan",
            Self::Image => "sensor_msgs/msg/Image",
            Self::PolarImage => "fogline_msgs/msg/PolarImage",
            Self::Imu => "sensor_msgs/msg/Imu",
            Self::Tf => "tf2_msgs/msg/TFMessage",
        }
    }

    pub fn decode(self, topic: &str, bytes: &[u8]) -> Result<Input> {
        self.try_decode(topic, bytes)
            .map_err(|error| anyhow!("{topic}: a message is not a valid {}: {error}", self.type_name()))
    }

    fn try_decode(self, topic: &str, bytes: &[u8]) -> Result<Input> {
        let radar = |header: Header, data| {
            Input::Radar(RadarInput { topic: topic.to_string(), stamp: header.stamp(), frame: header.frame_id, data })
        };
        let polar = |Image { header, height, width, encoding, step, data, .. }, geometry| {
            radar(header, RadarData::Image(PolarImage { height, width, encoding, step, data, geometry }))
        };
        Ok(match self {
            Self::Image => polar(from_cdr(bytes)?, None),
            Self::PolarImage => {
                from_cdr(bytes).map(|(image, geometry): (_, PolarGeometry)| polar(image, Some(geometry)))?
            }
            Self::PointCloud2 => {
                let PointCloud2 { header, height, width, fields, is_bigendian, point_step, row_step, data, .. } =
                    from_cdr(bytes)?;
                radar(
                    header,
                    RadarData::Cloud(PackedCloud { height, width, fields, is_bigendian, point_step, row_step, data }),
                )
            }
            Self::RadarScan => {
                let scan: RadarScan = from_cdr(bytes)?;
                radar(scan.header, RadarData::Returns(scan.returns))
            }
            Self::Imu => {
                let imu: Imu = from_cdr(bytes)?;
                // A covariance that starts with -1 marks the quantity as absent.
                let reading = |(value, covariance): ([f64; 3], [f64; 9])| match covariance[0] == -1.0 {
                    true => Vec3::repeat(f64::NAN),
                    false => Vec3::from(value),
                };
                let (gyro, accel) = (reading(imu.angular_velocity), reading(imu.linear_acceleration));
                Input::Imu(ImuSample { stamp: imu.header.stamp(), frame: imu.header.frame_id, gyro, accel })
            }
            Self::Tf => {
                let transform = |own: TransformStamped| Transform {
                    parent: own.header.frame_id,
                    child: own.child_frame_id,
                    parent_from_child: lie::pose(
                        own.translation.into(),
                        Rotation::new_normalize(own.rotation_xyzw.into()),
                    ),
                };
                Input::Transforms(from_cdr::<Vec<TransformStamped>>(bytes)?.into_iter().map(transform).collect())
            }
        })
    }
}

fn from_cdr<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    Ok(match bytes {
        [0, 0, _, _, body @ ..] => cdr_encoding::from_bytes::<T, BigEndian>(body)?.0,
        [0, 1, _, _, body @ ..] => cdr_encoding::from_bytes::<T, LittleEndian>(body)?.0,
        _ => bail!("it is not in plain CDR"),
    })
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

#[cfg(test)]
mod tests {
    use fogline_core::Pose;
    use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

    use super::*;

    fn examples(frame: &str) -> [Input; 6] {
        let (frame, stamp) = (frame.to_string(), Stamp(1_700_000_000_123_456_789));
        let radar = |data| Input::Radar(RadarInput { topic: "/t".into(), frame: frame.clone(), stamp, data });
        let image = |geometry| {
            radar(RadarData::Image(PolarImage {
                height: 1,
                width: 3,
                encoding: "mono8".into(),
                step: 3,
                data: vec![7; 3],
                geometry,
            }))
        };
        let polar = RadarReturn { range: 1.0, azimuth: 2.0, elevation: 3.0, doppler_velocity: 4.0, amplitude: 5.0 };
        let transform =
            Transform { parent: frame.clone(), child: "c".into(), parent_from_child: Pose::translation(1.0, 2.0, 3.0) };
        [
            radar(RadarData::Cloud(PackedCloud::of_f32(&["x", "y", "doppler"], [1.0, 2.0, 3.0]))),
            radar(RadarData::Returns(vec![polar; 2])),
            image(None),
            image(Some(PolarGeometry { range_resolution: 0.1, range_offset: -0.3, doppler_beta: 0.05 })),
            Input::Imu(ImuSample { frame: frame.clone(), stamp, gyro: Vec3::x(), accel: Vec3::z() }),
            Input::Transforms(vec![transform; 2]),
        ]
    }

    #[test]
    fn messages_survive_a_round_trip_at_every_alignment() {
        for input in (0..9).flat_map(|length| examples(&"f".repeat(length))) {
            let (kind, bytes) = encode(&input, Stamp(0)).unwrap();
            assert_eq!(format!("{:?}", kind.decode("/t", &bytes).unwrap()), format!("{input:?}"));
        }
    }

    #[test]
    fn cut_messages_are_errors_and_corrupt_ones_never_panic() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(11);
        for input in examples("frame") {
            let (kind, bytes) = encode(&input, Stamp(0)).unwrap();
            for length in 0..bytes.len() {
                assert!(kind.decode("/t", &bytes[..length]).unwrap_err().to_string().starts_with("/t: "));
            }
            for _ in 0..3000 {
                let mut corrupt = bytes.clone();
                corrupt[rng.random_range(0..bytes.len())] = rng.random();
                _ = kind.decode("/t", &corrupt);
            }
        }
    }
}
