//! The ROS messages that Fogline reads, from ROS 2's bytes or ROS 1's, and those that it writes.

mod decode;
mod encode;
pub(crate) mod navtech;
pub(crate) mod wire;

pub(crate) use decode::{Decoded, TiPoint, decode};
pub use encode::encode;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MessageKind {
    PointCloud2,
    RadarScan,
    Image,
    PolarImage,
    Imu,
    Tf,
    /// The older cloud, with channels.
    PointCloud,
    /// One point of a TI radar's scan; and the same from the driver whose header is no std_msgs/Header.
    TiPoint,
    TiBarePoint,
    NavtechAzimuth,
    NavtechConfiguration,
    /// A bare header, which marks when a radar fired.
    Trigger,
}

impl MessageKind {
    /// Takes `package/Type` and `package/msg/Type`. Drivers' own types go by name, as their packages differ.
    pub fn of_type(name: &str) -> Option<Self> {
        Some(match (name.split('/').next()?, name.rsplit('/').next()?) {
            ("sensor_msgs", "PointCloud2") => Self::PointCloud2,
            ("sensor_msgs", "PointCloud") => Self::PointCloud,
            ("sensor_msgs", "Image") => Self::Image,
            ("sensor_msgs", "Imu") => Self::Imu,
            ("radar_msgs", "RadarScan") => Self::RadarScan,
            ("fogline_msgs", "PolarImage") => Self::PolarImage,
            ("tf2_msgs", "TFMessage") | ("tf", "tfMessage") => Self::Tf,
            ("std_msgs", "Header") => Self::Trigger,
            ("ti_mmwave_rospkg_msgs", "RadarScan") => Self::TiBarePoint,
            (package, "RadarScan") if package.contains("mmwave") => Self::TiPoint,
            (_, "RadarFftDataMessage" | "RadarFftDataMsg") => Self::NavtechAzimuth,
            (_, "RadarConfigurationMessage" | "RadarConfigurationMsg") => Self::NavtechConfiguration,
            _ => return None,
        })
    }

    /// The ROS 2 type that Fogline writes this kind as. Parts of a scan are first joined into one.
    pub fn type_name(self) -> &'static str {
        match self {
            Self::PointCloud2 | Self::PointCloud | Self::TiPoint | Self::TiBarePoint => "sensor_msgs/msg/PointCloud2",
            Self::RadarScan => "radar_msgs/msg/RadarScan",
            Self::Image => "sensor_msgs/msg/Image",
            Self::PolarImage | Self::NavtechAzimuth | Self::NavtechConfiguration => "fogline_msgs/msg/PolarImage",
            Self::Imu => "sensor_msgs/msg/Imu",
            Self::Tf => "tf2_msgs/msg/TFMessage",
            Self::Trigger => "std_msgs/msg/Header",
        }
    }

    /// Whether a topic of this kind may be a radar's.
    pub fn holds_scans(self) -> bool {
        !matches!(self, Self::Imu | Self::Tf | Self::NavtechConfiguration | Self::Trigger)
    }
}

#[cfg(test)]
mod tests {
    use fogline_core::input::*;
    use fogline_core::{Pose, Stamp, Vec3};
    use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

    use super::*;
    use crate::bag::Message;

    impl MessageKind {
        fn decode(self, topic: &str, data: &[u8]) -> anyhow::Result<Input> {
            let message = Message { topic, recorded: Stamp(0), data, is_ros1: false, damage: None };
            decode(self, &message).map(|decoded| if let Decoded::Whole(input, _) = decoded { input } else { panic!() })
        }
    }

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
