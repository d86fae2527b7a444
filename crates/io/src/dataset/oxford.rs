//! Oxford Radar RobotCar: `radar/<µs>.png`, and truth as steps in `gt/radar_odometry.csv`. It has no gyro log.

use std::path::Path;

use anyhow::Result;
use fogline_core::input::PolarGeometry;
use fogline_core::{Pose, Stamp, Vec3};

use super::Dataset;
use super::polar::{self, OLDER_BETA, microsecond_scans, table};
use crate::trajectory::Trajectory;

/// Eleven bytes of metadata and 3768 bins.
const WIDTH: u32 = 3779;
/// The data set's SDK says 0.0432. CFEAR's published odometry uses this value, and matches the truth's length to 0.1 %
/// over two 9 km drives; 0.0432 would be 1.5 % short.
const RESOLUTION_M: f64 = 0.0438;
/// Of azimuth zero in the truth's frame, which is the base frame. The same odometry is 0.82 % to the side on both drives.
const RADAR_YAW: f64 = -0.0082;

pub(super) fn open(folder: &Path) -> Result<Option<Dataset>> {
    let is_oxford = |(_, width): &(_, Option<u32>)| *width == Some(WIDTH) || folder.join("radar.timestamps").exists();
    let Some((scans, _)) = microsecond_scans(folder).filter(is_oxford) else { return Ok(None) };
    let geometry = PolarGeometry { range_resolution: RESOLUTION_M, range_offset: 0.0, doppler_beta: OLDER_BETA };
    let mut dataset = polar::dataset(scans, geometry, RADAR_YAW);
    dataset.truth = dataset.optional(&folder.join("gt/radar_odometry.csv"), truth);
    Ok(Some(dataset))
}

/// Each row is the later scan's pose in the earlier one's frame, forward-right-down.
fn truth(file: &Path) -> Result<Trajectory> {
    let table = table(file, 8)?;
    let mut poses = vec![(Stamp((table.rows[0].values[1] as i64).saturating_mul(1000)), Pose::identity())];
    for (stamp, row) in table.stamps().into_iter().zip(&table.rows) {
        let step = Pose::new(Vec3::new(row.values[2], -row.values[3], 0.0), Vec3::z() * -row.values[7]);
        poses.push((stamp, poses[poses.len() - 1].1 * step));
    }
    Ok(poses.into_iter().collect())
}
