//! The field lists that an MCAP file carries, so that other tools can read the bags that Fogline writes.

use crate::ros::MessageKind;

const HEADER: (&str, &str) = ("std_msgs/Header", "builtin_interfaces/Time stamp\nstring frame_id");
const TIME: (&str, &str) = ("builtin_interfaces/Time", "int32 sec\nuint32 nanosec");
const VECTOR: (&str, &str) = ("geometry_msgs/Vector3", "float64 x\nfloat64 y\nfloat64 z");
const QUATERNION: (&str, &str) = ("geometry_msgs/Quaternion", "float64 x\nfloat64 y\nfloat64 z\nfloat64 w");

const IMAGE: &str = "std_msgs/Header header\nuint32 height\nuint32 width\nstring encoding\nuint8 is_bigendian\nuint32 step\nuint8[] data";

pub(super) fn definition(kind: MessageKind) -> String {
    let (fields, parts): (&str, &[(&str, &str)]) = match kind {
        MessageKind::PointCloud2 => (
            "std_msgs/Header header\nuint32 height\nuint32 width\nsensor_msgs/PointField[] fields\nbool is_bigendian\n\
             uint32 point_step\nuint32 row_step\nuint8[] data\nbool is_dense",
            &[("sensor_msgs/PointField", "string name\nuint32 offset\nuint8 datatype\nuint32 count")],
        ),
        MessageKind::RadarScan => (
            "std_msgs/Header header\nradar_msgs/RadarReturn[] returns",
            &[(
                "radar_msgs/RadarReturn",
                "float32 range\nfloat32 azimuth\nfloat32 elevation\nfloat32 doppler_velocity\nfloat32 amplitude",
            )],
        ),
        MessageKind::Image => (IMAGE, &[]),
        MessageKind::PolarImage => (
            "sensor_msgs/Image image\nfloat64 range_resolution\nfloat64 range_offset\nfloat64 doppler_beta",
            &[("sensor_msgs/Image", IMAGE)],
        ),
        MessageKind::Imu => (
            "std_msgs/Header header\ngeometry_msgs/Quaternion orientation\nfloat64[9] orientation_covariance\n\
             geometry_msgs/Vector3 angular_velocity\nfloat64[9] angular_velocity_covariance\n\
             geometry_msgs/Vector3 linear_acceleration\nfloat64[9] linear_acceleration_covariance",
            &[VECTOR, QUATERNION],
        ),
        MessageKind::Tf => (
            "geometry_msgs/TransformStamped[] transforms",
            &[
                (
                    "geometry_msgs/TransformStamped",
                    "std_msgs/Header header\nstring child_frame_id\ngeometry_msgs/Transform transform",
                ),
                ("geometry_msgs/Transform", "geometry_msgs/Vector3 translation\ngeometry_msgs/Quaternion rotation"),
                VECTOR,
                QUATERNION,
            ],
        ),
        // `encode` gives no other kind.
        _ => ("", &[]),
    };
    let parts = parts
        .iter()
        .chain(&[HEADER, TIME])
        .map(|(name, fields)| format!("{}\nMSG: {name}\n{fields}\n", "=".repeat(80)));
    format!("{fields}\n{}", parts.collect::<String>())
}
