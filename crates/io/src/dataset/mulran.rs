//! MulRan: `polar/<ns>.png` with a row for each range bin, or `polar_oxford_form/`; named at the sweep's end.

use std::path::Path;

use anyhow::Result;
use fogline_core::input::PolarGeometry;
use fogline_core::{Rotation, Stamp};

use super::polar::{self, OLDER_BETA, read_rates};
use super::{Dataset, numbered_files};
use crate::trajectory::Trajectory;

const HALF_SWEEP_S: f64 = 0.125;

pub(super) fn open(folder: &Path) -> Result<Option<Dataset>> {
    let places = ["sensor_data/radar", "radar", "."]
        .into_iter()
        .flat_map(|above| ["polar", "polar_oxford_form"].map(|form| folder.join(above).join(form)));
    // The fullest; of two as full, the one with each row's time and angle.
    let Some(images) =
        places.map(|place| numbered_files(&place, ".png")).max_by_key(Vec::len).filter(|images| !images.is_empty())
    else {
        return Ok(None);
    };
    let scans = images.into_iter().map(|(end, file)| (Stamp(end).plus_seconds(-HALF_SWEEP_S), file)).collect();
    let geometry = PolarGeometry { range_resolution: 0.05952, range_offset: 0.0, doppler_beta: OLDER_BETA };
    let mut dataset = polar::dataset(scans, geometry, 0.0);
    // After the time, a quaternion and three Euler angles.
    let gyro = |file: &Path| read_rates(file, [8, 9, 10], &Rotation::identity());
    let logs = ["sensor_data/xsens_imu.csv", "xsens_imu.csv"];
    dataset.imu = logs.iter().find_map(|name| dataset.optional(&folder.join(name), gyro)).unwrap_or_default();
    dataset.truth = dataset.optional(&folder.join("global_pose.csv"), Trajectory::read);
    Ok(Some(dataset))
}
