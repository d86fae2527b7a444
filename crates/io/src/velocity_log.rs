//! A vehicle's true speed and yaw rate over time: `t vx wz`, or `t vx vy vz wx wy wz`.

use std::path::Path;

use anyhow::{Result, bail};
use fogline_core::Stamp;

use crate::table::Table;
use crate::trajectory::Trajectory;

/// Rows further apart than this say nothing of the time between them.
const MAX_GAP_S: f64 = 0.6;
/// Poses are differenced over at least this long, as their noise would swamp a shorter step.
const SPAN_S: f64 = 0.1;

/// At rising stamps.
pub struct VelocityLog(pub Vec<(Stamp, [f64; 2])>);

impl VelocityLog {
    pub fn read(path: &Path) -> Result<Self> {
        let (table, file) = (Table::read(path)?, path.display());
        let named = |name: &str| table.header.iter().position(|own| own == name);
        let columns = match (table.rows[0].values.len(), named("vx").zip(named("wz"))) {
            (count, Some((0, _) | (_, 0))) if count == table.header.len() => {
                bail!("{file}: by its header the first column is not the time; move the time there")
            }
            (count, Some((speed, rate))) if count == table.header.len() => [speed, rate],
            (count @ (3 | 7), _) => [1, count - 1],
            (count, _) => bail!("{file}: a line has {count} values; expected 't vx wz' or 't vx vy vz wx wy wz'"),
        };
        let rows = table.sorted_stamps(path)?.into_iter().zip(&table.rows);
        Ok(Self(rows.map(|(stamp, row)| (stamp, columns.map(|own| row.values[own]))).collect()))
    }

    /// By central differences. It is empty for poses without times.
    pub fn of_poses(trajectory: &Trajectory) -> Self {
        let stamps = trajectory.stamps.as_deref().unwrap_or_default();
        let from = |(first, start): (usize, &Stamp)| {
            let last = stamps.partition_point(|own| own.seconds_since(*start) < SPAN_S);
            let span_s = Some(stamps.get(last)?.seconds_since(*start)).filter(|span_s| *span_s <= MAX_GAP_S)?;
            let step = trajectory.poses[first].inverse() * trajectory.poses[last];
            let halfway = step.rotation.powf(0.5).inverse() * step.translation.vector;
            Some((start.plus_seconds(0.5 * span_s), [halfway.x / span_s, step.rotation.scaled_axis().z / span_s]))
        };
        Self(stamps.iter().enumerate().filter_map(from).collect())
    }

    pub fn at(&self, stamp: Stamp) -> Option<[f64; 2]> {
        let index = self.0.partition_point(|(own, _)| *own <= stamp);
        let ((start, before), (end, after)) = (self.0[index.checked_sub(1)?], *self.0.get(index)?);
        let share = stamp.seconds_since(start) / end.seconds_since(start);
        (end.seconds_since(start) <= MAX_GAP_S)
            .then(|| [0, 1].map(|own| before[own] + share * (after[own] - before[own])))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_header_says_which_column_is_which() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let read = |text: &str| std::fs::write(&file, text).map(|_| VelocityLog::read(file.path())).unwrap();
        for text in ["1.5,9,0.1", "t,wz,vx\n1.5,0.1,9", "t_ms,vx,wz\n1500,9,0.1"] {
            assert_eq!(read(text).unwrap().0, [(Stamp(1_500_000_000), [9.0, 0.1])], "{text}");
        }
        assert!(read("vx,wz,t\n9,0.1,1.5").is_err_and(|error| error.to_string().contains("not the time")));
    }
}
