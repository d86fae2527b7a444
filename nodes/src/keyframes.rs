//! Keyframes and loops, to and from `fogline_msgs`, bit for bit.

use std::sync::Arc;

use anyhow::{Result, ensure};
use fogline_core::keyframe::{Keyframe, KeyframeId, Loop, MapCell, MapScale};
use fogline_core::{Vec3, lie};
use fogline_io::map::journal::Serial;
use r2r::fogline_msgs::msg;
use r2r::geometry_msgs::msg as geometry;

use crate::serial;
use crate::standard::{header, matrix_of, pose, pose_of, rows, stamp_of};

pub fn keyframe(keyframe: &Keyframe, odom_frame: &str, serial: msg::Serial) -> msg::Keyframe {
    msg::Keyframe {
        header: header(keyframe.stamp, odom_frame),
        serial,
        drive: keyframe.id.drive,
        index: keyframe.id.index,
        is_provisional: keyframe.is_provisional,
        odom_from_base: pose(&keyframe.odom_from_base),
        step_covariance: rows(&keyframe.step_covariance),
        distance: keyframe.distance_m,
        gyro_time: keyframe.gyro_s,
        planar: keyframe.planar,
        tilt_variance: keyframe.tilt_variance.into_iter().collect(),
        level_from_base: pose(&lie::pose(Vec3::zeros(), keyframe.level_from_base)).orientation,
        cell_size: keyframe.scale.cell_m,
        reach: keyframe.scale.reach_m,
        is_of_intensities: keyframe.is_of_intensities,
        positions: keyframe.cells.iter().flat_map(|cell| cell.position_cm).collect(),
        weights: keyframe.cells.iter().map(|cell| cell.weight).collect(),
    }
}

pub fn keyframe_of(message: msg::Keyframe) -> Result<(Serial, Arc<Keyframe>)> {
    ensure!(message.positions.len() == 3 * message.weights.len(), "the arrays of a keyframe differ in length");
    let cells = message.positions.as_chunks().0.iter().zip(message.weights);
    let keyframe = Keyframe {
        id: KeyframeId { drive: message.drive, index: message.index },
        stamp: stamp_of(&message.header),
        odom_from_base: pose_of(&message.odom_from_base),
        distance_m: message.distance,
        step_covariance: matrix_of(&message.step_covariance)?,
        gyro_s: message.gyro_time,
        planar: message.planar,
        tilt_variance: message.tilt_variance.first().copied(),
        level_from_base: pose_of(&geometry::Pose { orientation: message.level_from_base, ..Default::default() })
            .rotation,
        scale: MapScale { cell_m: message.cell_size, reach_m: message.reach },
        is_of_intensities: message.is_of_intensities,
        is_provisional: message.is_provisional,
        cells: cells.map(|(position_cm, weight)| MapCell { position_cm: *position_cm, weight }).collect(),
    };
    keyframe.check()?;
    Ok((serial::of(&message.serial), Arc::new(keyframe)))
}

pub fn found_loop(found: &Loop) -> msg::Loop {
    msg::Loop {
        from_drive: found.from.drive,
        from_index: found.from.index,
        to_drive: found.to.drive,
        to_index: found.to.index,
        from_from_to: geometry::PoseWithCovariance {
            pose: pose(&found.from_from_to),
            covariance: rows(&found.covariance),
        },
        score: found.score,
    }
}

pub fn loop_of(message: msg::Loop) -> Result<Loop> {
    let found = Loop {
        from: KeyframeId { drive: message.from_drive, index: message.from_index },
        to: KeyframeId { drive: message.to_drive, index: message.to_index },
        from_from_to: pose_of(&message.from_from_to.pose),
        covariance: matrix_of(&message.from_from_to.covariance)?,
        score: message.score,
    };
    found.check()?;
    Ok(found)
}
