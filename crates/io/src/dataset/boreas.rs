//! Boreas and Boreas Road Trip: `radar/<µs>.png`, with gyro logs, calibration and truth beside it.

use std::path::Path;

use anyhow::{Context, Result};
use fogline_core::input::PolarGeometry;
use fogline_core::{Mat3, Rotation, Stamp, Vec3, lie};

use super::polar::{self, OLDER_BETA, half_roll, microsecond_scans, read_rates, table};
use super::{Dataset, Reading};
use crate::trajectory::Trajectory;

/// The radar was replaced at this Unix time.
const UPGRADE: Stamp = Stamp(1_632_182_400_000_000_000);
/// Of the images before and after, with their eleven bytes of metadata.
const WIDTHS: [u32; 2] = [3371, 6859];

pub(super) fn open(folder: &Path) -> Result<Option<Dataset>> {
    let Some((scans, width)) = microsecond_scans(folder) else { return Ok(None) };
    let (range_resolution, beta) =
        if scans[0].0 < UPGRADE { (0.0596, OLDER_BETA) } else { (0.04381, PolarGeometry::NAVTECH_BETA) };
    let (mut notes, mut geometry) = (Dataset::default(), PolarGeometry::default());

    // Any other radar's scans may lie in such a folder, and then their resolution is not known.
    if width.is_some_and(|width| WIDTHS.contains(&width))
        || ["applanix", "calib"].iter().any(|name| folder.join(name).is_dir())
    {
        let own = notes.optional(&folder.join("calib/misc_calibrations.yaml"), crate::yaml::read).unwrap_or_default();
        let (range_offset, doppler_beta) =
            (own["radar_offset"].as_f64().unwrap_or(-0.31), own["radar_doppler_beta"].as_f64().unwrap_or(beta));
        geometry = PolarGeometry { range_resolution, range_offset, doppler_beta };
    }
    let mut dataset = Dataset { warnings: notes.warnings, ..polar::dataset(scans, geometry, 0.0) };
    dataset.imu = rates(&mut dataset, folder).unwrap_or_default();
    dataset.truth = dataset.optional(&folder.join("applanix/radar_poses.csv"), truth);
    Ok(Some(dataset))
}

/// From the best log that is there. Only the rate about the vertical is used, and the Applanix logs have z up.
fn rates(dataset: &mut Dataset, folder: &Path) -> Option<Vec<Reading>> {
    for name in ["imu/dmu_imu.csv", "imu/dmu_imu_infilled.csv"] {
        let read = |file: &Path| read_rates(file, [1, 2, 3], &base_from_dmu(folder).or_else(|_| levelled(file))?);
        if let Some(rates) = dataset.optional(&folder.join(name), read) {
            return Some(rates);
        }
    }
    let z_first = |file: &Path| read_rates(file, [3, 2, 1], &Rotation::identity());
    dataset.optional(&folder.join("applanix/imu_raw.csv"), z_first).or_else(|| {
        let rates = dataset.optional(&folder.join("applanix/imu.csv"), z_first)?;
        dataset.warnings.push(
            "the only gyro log is applanix/imu.csv, which is not independent of the truth; score with --no-imu".into(),
        );
        Some(rates)
    })
}

fn base_from_dmu(folder: &Path) -> Result<Rotation> {
    let rotation = |name: &str| -> Result<Rotation> {
        let rows = table(&folder.join("calib").join(name), 4)?.rows;
        let matrix = Mat3::from_fn(|row, column| rows.get(row).map_or(0.0, |row| row.values[column]));
        lie::nearest_rotation(&matrix)
            .filter(|_| (matrix.determinant() - 1.0).abs() < 0.05)
            .with_context(|| format!("{name} holds no rotation"))
    };
    Ok(half_roll()
        * rotation("T_radar_lidar.txt")?
        * rotation("T_applanix_lidar.txt")?.inverse()
        * rotation("T_applanix_dmu.txt")?)
}

/// Without calibration files, up is where the accelerometer points on average.
fn levelled(file: &Path) -> Result<Rotation> {
    let up: Vec3 = table(file, 7)?.rows.iter().map(|row| Vec3::from_column_slice(&row.values[4..7])).sum();
    Ok(Rotation::rotation_between(&up, &Vec3::z()).unwrap_or_else(half_roll))
}

/// `t x y z vx vy vz roll pitch heading`, for a forward-right-down radar.
fn truth(file: &Path) -> Result<Trajectory> {
    let table = table(file, 10)?;
    let poses = table.rows.iter().map(|row| {
        let turn = |axis: Vec3, column: usize| lie::exp(&(axis * -row.values[column]));
        lie::pose(
            Vec3::from_column_slice(&row.values[1..4]),
            turn(Vec3::x(), 7) * turn(Vec3::y(), 8) * turn(Vec3::z(), 9) * half_roll(),
        )
    });
    Ok(table.stamps().into_iter().zip(poses).collect())
}
