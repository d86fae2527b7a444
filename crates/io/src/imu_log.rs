//! IMU logs in EuRoC's layout: a time, three rates in rad/s, three specific forces in m/s².

use std::path::Path;

use anyhow::{Result, ensure};
use fogline_core::Vec3;
use fogline_core::input::ImuSample;

use crate::table::Table;

pub fn read(path: &Path, frame: &str) -> Result<Vec<ImuSample>> {
    let table = Table::read(path)?;
    let (line, columns) = (table.rows[0].line, table.rows[0].values.len());
    ensure!(
        columns == 7,
        "{}: line {line} has {columns} values; an IMU log has 7: t wx wy wz ax ay az",
        path.display()
    );
    let samples = table.rows.iter().zip(table.stamps()).map(|(row, stamp)| ImuSample {
        frame: frame.to_string(),
        stamp,
        gyro: Vec3::from_column_slice(&row.values[1..4]),
        accel: Vec3::from_column_slice(&row.values[4..7]),
    });
    Ok(samples.collect())
}
