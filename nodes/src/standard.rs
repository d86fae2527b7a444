//! Fogline's values to and from ROS's own message types.

use anyhow::{Result, ensure};
use fogline_core::input::PackedCloud;
use fogline_core::messages::{Odometry, RadarPoint, Scan, Twist};
use fogline_core::sweep::LocalMapImage;
use fogline_core::{Pose, Rotation, Stamp, Vec3, Vec6, lie};
use nalgebra::{Quaternion, SMatrix};
use r2r::builtin_interfaces::msg::Time;
use r2r::geometry_msgs::msg as geometry;
use r2r::sensor_msgs::msg::{PointCloud2, PointField};
use r2r::std_msgs::msg::Header;
use r2r::{nav_msgs, tf2_msgs};

pub fn time(stamp: Stamp) -> Time {
    let (sec, nanosec) = stamp.to_ros();
    Time { sec, nanosec }
}

pub fn now(clock: &mut r2r::Clock) -> Stamp {
    Stamp(clock.get_now().unwrap_or_default().as_nanos() as i64)
}

pub fn header(stamp: Stamp, frame: &str) -> Header {
    Header { stamp: time(stamp), frame_id: frame.to_string() }
}

pub fn stamp_of(header: &Header) -> Stamp {
    Stamp::from_ros(header.stamp.sec, header.stamp.nanosec)
}

pub fn vector(v: &Vec3) -> geometry::Vector3 {
    geometry::Vector3 { x: v.x, y: v.y, z: v.z }
}

pub(crate) fn vector_of(v: &geometry::Vector3) -> Vec3 {
    Vec3::new(v.x, v.y, v.z)
}

pub fn pose(pose: &Pose) -> geometry::Pose {
    let (p, q) = (pose.translation, pose.rotation.coords);
    geometry::Pose {
        position: geometry::Point { x: p.x, y: p.y, z: p.z },
        orientation: geometry::Quaternion { x: q.x, y: q.y, z: q.z, w: q.w },
    }
}

/// Not normalised again, which would change its last bits.
pub fn pose_of(geometry::Pose { position: p, orientation: q }: &geometry::Pose) -> Pose {
    lie::pose(Vec3::new(p.x, p.y, p.z), Rotation::new_unchecked(Quaternion::new(q.w, q.x, q.y, q.z)))
}

pub fn rows<const R: usize, const C: usize>(matrix: &SMatrix<f64, R, C>) -> Vec<f64> {
    matrix.transpose().as_slice().to_vec()
}

pub fn matrix_of<const R: usize, const C: usize>(rows: &[f64]) -> Result<SMatrix<f64, R, C>> {
    ensure!(rows.len() == R * C, "a {R} × {C} matrix has {} values", rows.len());
    Ok(SMatrix::from_row_slice(rows))
}

pub fn twist(twist: &Twist) -> geometry::TwistWithCovariance {
    let value = geometry::Twist { linear: vector(&twist.linear()), angular: vector(&twist.angular()) };
    geometry::TwistWithCovariance { twist: value, covariance: rows(&twist.covariance) }
}

pub(crate) fn twist_of(message: &geometry::TwistWithCovariance) -> Result<Twist> {
    let geometry::Twist { linear: v, angular: w } = &message.twist;
    Ok(Twist { value: Vec6::new(v.x, v.y, v.z, w.x, w.y, w.z), covariance: matrix_of(&message.covariance)? })
}

pub fn odometry(odometry: &Odometry, odom_frame: &str) -> nav_msgs::msg::Odometry {
    nav_msgs::msg::Odometry {
        header: header(odometry.stamp, odom_frame),
        child_frame_id: odometry.base_frame.clone(),
        pose: geometry::PoseWithCovariance {
            pose: pose(&odometry.odom_from_base),
            covariance: rows(&odometry.pose_covariance),
        },
        twist: twist(&odometry.twist),
    }
}

/// A message of this type says nothing of biases or rest.
pub fn odometry_of(message: nav_msgs::msg::Odometry) -> Result<Odometry> {
    let odom_from_base = pose_of(&message.pose.pose);
    ensure!(lie::is_sound(&odom_from_base), "the odometry's pose is not valid");
    Ok(Odometry {
        stamp: stamp_of(&message.header),
        base_frame: message.child_frame_id,
        odom_from_base,
        pose_covariance: matrix_of(&message.pose.covariance)?,
        twist: twist_of(&message.twist)?,
        imu_bias: None,
        standing: false,
        planar: false,
    })
}

/// The header names the parent frame.
pub fn transform(header: Header, child_frame: &str, parent_from_child: &Pose) -> tf2_msgs::msg::TFMessage {
    let translation = vector(&parent_from_child.translation.vector);
    let stamped = geometry::TransformStamped {
        header,
        child_frame_id: child_frame.to_string(),
        transform: geometry::Transform { translation, rotation: pose(parent_from_child).orientation },
    };
    tf2_msgs::msg::TFMessage { transforms: vec![stamped] }
}

/// Intensity from 0 to 100, for RViz's map display.
pub fn local_map(map: &LocalMapImage, header: Header) -> nav_msgs::msg::OccupancyGrid {
    let data = map.intensities.iter().map(|value| (100.0 * (f32::from(*value) / 255.0).sqrt()) as i8).collect();
    grid(header, map.origin_odom.into(), map.cell_m, map.size, data)
}

pub fn grid(
    header: Header,
    [x, y]: [f64; 2],
    cell_m: f64,
    width: usize,
    data: Vec<i8>,
) -> nav_msgs::msg::OccupancyGrid {
    let info = nav_msgs::msg::MapMetaData {
        map_load_time: header.stamp.clone(),
        resolution: cell_m as f32,
        width: width as u32,
        height: (data.len() / width) as u32,
        origin: pose(&Pose::translation(x, y, 0.0)),
    };
    nav_msgs::msg::OccupancyGrid { header, info, data }
}

/// In the base frame, which RViz can place even where the mounts come from the configuration and not from TF.
pub fn cloud<'a>(scan: &Scan, points: impl Iterator<Item = &'a RadarPoint>) -> PointCloud2 {
    let values = points.flat_map(|point| {
        let place = lie::apply(&scan.base_from_radar, &point.position_radar);
        [place.x, place.y, place.z, point.range_rate, point.rcs_db]
    });
    packed(PackedCloud::of_f32(&["x", "y", "z", "range_rate", "rcs"], values), header(scan.stamp, &scan.base_frame))
}

pub fn packed(cloud: PackedCloud, header: Header) -> PointCloud2 {
    let PackedCloud { height, width, fields, is_bigendian, point_step, row_step, data } = cloud;
    let fields =
        fields.into_iter().map(|f| PointField { name: f.name, offset: f.offset, datatype: f.datatype, count: f.count });
    PointCloud2 {
        header,
        height,
        width,
        fields: fields.collect(),
        is_bigendian,
        point_step,
        row_step,
        data,
        is_dense: true,
    }
}
