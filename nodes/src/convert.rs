//! The messages between stages, to and from `fogline_msgs`, bit for bit.

use anyhow::{Result, ensure};
use fogline_core::doppler::RadarNoise;
use fogline_core::imu_delta::ImuDelta;
use fogline_core::messages::{ImuInterval, ImuMotion, Label, LabelledScan, MAX_RADARS, Odometry, RadarPoint, Scan};
use fogline_core::sweep::{Chirp, ChirpMatch, Sweep, SweepRow};
use fogline_core::{Vec3, Vec6, lie};
use r2r::fogline_msgs::msg;

use crate::standard::{self, header, matrix_of, pose, pose_of, rows, stamp_of, twist, twist_of, vector, vector_of};

/// In the order of the constants in LabelledScan.msg.
const LABELS: [Label; 3] = [Label::Static, Label::Moving, Label::Ghost];

pub fn scan(scan: &Scan) -> msg::Scan {
    let points = || scan.points.iter();
    msg::Scan {
        header: header(scan.stamp, &scan.radar_frame),
        sequence: scan.sequence,
        radar: scan.radar as u8,
        base_frame: scan.base_frame.clone(),
        base_from_radar: pose(&scan.base_from_radar),
        planar: scan.planar,
        wheeled: scan.wheeled,
        positions: points().flat_map(|point| <[f64; 3]>::from(point.position_radar)).collect(),
        range_rates: points().map(|point| point.range_rate).collect(),
        rcs_db: points().map(|point| point.rcs_db).collect(),
        azimuth_cells: points().map(|point| point.azimuth_cell).collect(),
        elevation_cells: points().map(|point| point.elevation_cell).collect(),
        sweep: scan.sweep.iter().map(sweep).collect(),
    }
}

fn sweep(sweep: &Sweep) -> msg::Sweep {
    let rows = || sweep.rows.iter();
    msg::Sweep {
        duration: sweep.duration_s,
        azimuth_step: sweep.azimuth_step,
        cell_depth: sweep.cell_m,
        doppler_beta: sweep.doppler_beta,
        times: rows().map(|row| row.time_s).collect(),
        azimuths: rows().map(|row| row.azimuth).collect(),
        up_chirps: rows().map(|row| row.chirp == Chirp::Up).collect(),
        cell_counts: rows().map(|row| row.cells.len() as u32).collect(),
        ranges: sweep.ranges.clone(),
        intensities: sweep.intensities.clone(),
        chirp_step: sweep.chirp_match.as_ref().map_or(0.0, |table| table.step),
        chirp_match: sweep.chirp_match.as_ref().map(|table| table.values.clone()).unwrap_or_default(),
    }
}

fn sweep_of(message: msg::Sweep) -> Result<Sweep> {
    let (count, cells) = (message.times.len(), message.cell_counts.iter().map(|count| *count as usize).sum::<usize>());
    let has_rows =
        count > 0 && [message.azimuths.len(), message.up_chirps.len(), message.cell_counts.len()] == [count; 3];
    let has_cells = [message.ranges.len(), message.intensities.len()] == [cells; 2];
    ensure!(
        has_rows && has_cells && message.chirp_match.len().is_multiple_of(count),
        "the arrays of a sweep differ in length"
    );
    let mut end = 0;
    let row = |i: usize| {
        let start = end;
        end += message.cell_counts[i] as usize;
        let chirp = if message.up_chirps[i] { Chirp::Up } else { Chirp::Down };
        SweepRow { time_s: message.times[i], azimuth: message.azimuths[i], chirp, cells: start..end }
    };
    let (rows, columns) = ((0..count).map(row).collect(), message.chirp_match.len() / count);
    Ok(Sweep {
        duration_s: message.duration,
        azimuth_step: message.azimuth_step,
        cell_m: message.cell_depth,
        doppler_beta: message.doppler_beta,
        rows,
        ranges: message.ranges,
        intensities: message.intensities,
        chirp_match: (columns > 0).then_some(ChirpMatch {
            step: message.chirp_step,
            columns,
            values: message.chirp_match,
        }),
    })
}

pub fn scan_of(message: msg::Scan) -> Result<Scan> {
    let count = message.range_rates.len();
    let lengths =
        [message.positions.len() / 3, message.rcs_db.len(), message.azimuth_cells.len(), message.elevation_cells.len()];
    ensure!(lengths == [count; 4], "the arrays of a scan differ in length");
    ensure!(usize::from(message.radar) < MAX_RADARS, "radar {} is not below {MAX_RADARS}", message.radar);
    let point = |i: usize| RadarPoint {
        position_radar: Vec3::from_column_slice(&message.positions[3 * i..3 * i + 3]),
        range_rate: message.range_rates[i],
        rcs_db: message.rcs_db[i],
        azimuth_cell: message.azimuth_cells[i],
        elevation_cell: message.elevation_cells[i],
    };
    Ok(Scan {
        points: (0..count).map(point).collect(),
        sequence: message.sequence,
        stamp: stamp_of(&message.header),
        radar: message.radar.into(),
        radar_frame: message.header.frame_id,
        base_frame: message.base_frame,
        base_from_radar: pose_of(&message.base_from_radar),
        planar: message.planar,
        wheeled: message.wheeled,
        sweep: message.sweep.into_iter().next().map(sweep_of).transpose()?,
    })
}

pub fn interval(interval: &ImuInterval) -> msg::ImuInterval {
    let empty =
        msg::ImuInterval { header: header(interval.stamp, ""), sequence: interval.sequence, ..Default::default() };
    let Some(ImuMotion { base_from_imu, delta, gyro_imu, gyro_variance, has_accel, track }) = &interval.motion else {
        return empty;
    };
    msg::ImuInterval {
        has_motion: true,
        base_from_imu: pose(base_from_imu),
        duration: delta.duration_s,
        delta_pose: pose(&lie::pose(delta.position, delta.rotation)),
        delta_velocity: vector(&delta.velocity),
        covariance: rows(&delta.covariance),
        bias_jacobian: rows(&delta.bias_jacobian),
        gyro: vector(gyro_imu),
        gyro_variance: vector(gyro_variance),
        has_accel: *has_accel,
        track: track.iter().map(vector).collect(),
        ..empty
    }
}

pub fn interval_of(message: msg::ImuInterval) -> Result<ImuInterval> {
    let delta_pose = pose_of(&message.delta_pose);
    let motion = ImuMotion {
        base_from_imu: pose_of(&message.base_from_imu),
        delta: ImuDelta {
            duration_s: message.duration,
            rotation: delta_pose.rotation,
            position: delta_pose.translation.vector,
            velocity: vector_of(&message.delta_velocity),
            covariance: matrix_of(&message.covariance)?,
            bias: Vec6::zeros(),
            bias_jacobian: matrix_of(&message.bias_jacobian)?,
        },
        gyro_imu: vector_of(&message.gyro),
        gyro_variance: vector_of(&message.gyro_variance),
        has_accel: message.has_accel,
        track: message.track.iter().map(vector_of).collect(),
    };
    Ok(ImuInterval {
        sequence: message.sequence,
        stamp: stamp_of(&message.header),
        motion: message.has_motion.then_some(motion),
    })
}

pub fn labelled_scan(labelled: &LabelledScan) -> msg::LabelledScan {
    msg::LabelledScan {
        scan: scan(&labelled.scan),
        labels: labelled.labels.iter().map(|label| *label as u8).collect(),
        twist: twist(&labelled.twist),
        velocity_radar: vector(&labelled.velocity_radar),
        standing: labelled.standing,
        range_noise: labelled.noise.range,
        azimuth_noise: labelled.noise.azimuth,
        elevation_noise: labelled.noise.elevation,
        range_rate_noise: labelled.noise.range_rate,
        discord: labelled.discord,
    }
}

pub fn labelled_scan_of(message: msg::LabelledScan) -> Result<LabelledScan> {
    let scan = scan_of(message.scan)?;
    let labels: Vec<Label> =
        message.labels.iter().filter_map(|label| LABELS.get(usize::from(*label)).copied()).collect();
    ensure!(labels.len() == scan.points.len(), "a scan does not have one known label for each point");
    Ok(LabelledScan {
        scan,
        labels,
        twist: twist_of(&message.twist)?,
        velocity_radar: vector_of(&message.velocity_radar),
        noise: RadarNoise {
            range: message.range_noise,
            azimuth: message.azimuth_noise,
            elevation: message.elevation_noise,
            range_rate: message.range_rate_noise,
        },
        discord: message.discord,
        standing: message.standing,
    })
}

pub fn state(odometry: &Odometry, odom_frame: &str) -> msg::State {
    msg::State {
        serial: msg::Serial::default(),
        odometry: standard::odometry(odometry, odom_frame),
        imu_bias: odometry.imu_bias.as_ref().map(rows).unwrap_or_default(),
        standing: odometry.standing,
        planar: odometry.planar,
    }
}

pub fn state_of(msg::State { odometry, imu_bias, standing, planar, .. }: msg::State) -> Result<Odometry> {
    Ok(Odometry { imu_bias: matrix_of(&imu_bias).ok(), standing, planar, ..standard::odometry_of(odometry)? })
}
