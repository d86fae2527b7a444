//! Trajectories: TUM, KITTI and EuRoC files in, TUM out.

use std::io::Write;
use std::path::Path;

use anyhow::{Result, bail};
use fogline_core::{Mat3, Pose, Rotation, Stamp, Vec3, lie};
use nalgebra::Quaternion;

use crate::table::Table;

/// Poses over time. One can be collected from pairs of a stamp and a pose, at rising stamps.
#[derive(Clone, Debug, Default)]
pub struct Trajectory {
    /// Strictly rising; `None` for a KITTI file, which has no times.
    pub stamps: Option<Vec<Stamp>>,
    /// Of the base frame in some fixed frame, one for each stamp.
    pub poses: Vec<Pose>,
}

impl Trajectory {
    /// Reads a TUM, KITTI or EuRoC file, with any usual separator. The format is told by the number of columns.
    ///
    /// # Errors
    ///
    /// If the file cannot be read, has none of those layouts, or its times go back. The text names the line.
    pub fn read(path: &Path) -> Result<Self> {
        let (table, file) = (Table::read(path)?, path.display());
        let columns = table.rows[0].values.len();
        // EuRoC's truth puts w first, and a header may say that another file does too.
        let is_w_first = columns == 17 || table.header.get(4).is_some_and(|name| name.ends_with('w'));
        let named = named_columns(&table.header).filter(|_| columns == 8);
        if named.is_some_and(|named| named.contains(&0)) {
            bail!("{file}: by its header the first column is not the time; move the time there");
        }
        let mut poses = Vec::with_capacity(table.rows.len());
        for row in &table.rows {
            let v = &row.values;
            let pose = match columns {
                8 if named.is_some() => named
                    .map(|named| named.map(|column| v[column]))
                    .and_then(|[x, y, z, qx, qy, qz, qw]| from_quaternion(&[x, y, z], Quaternion::new(qw, qx, qy, qz))),
                8 | 17 if is_w_first => from_quaternion(&v[1..4], Quaternion::new(v[4], v[5], v[6], v[7])),
                8 => from_quaternion(&v[1..4], Quaternion::new(v[7], v[4], v[5], v[6])),
                12 => from_matrix(v),
                13 => from_matrix(&v[1..]),
                _ => bail!(
                    "{file}: line {} has {columns} values; a trajectory has 8 (TUM: t x y z qx qy qz qw), \
                     12 (KITTI), 13 (a time, then KITTI) or 17 (EuRoC)",
                    row.line
                ),
            };
            let Some(pose) = pose else {
                bail!("{file}: line {} holds no rotation; check the order of its columns", row.line)
            };
            poses.push(pose);
        }
        if columns == 12 {
            return Ok(Self { stamps: None, poses });
        }
        let mut rows: Vec<(Stamp, Pose)> = table.sorted_stamps(path)?.into_iter().zip(poses).collect();
        rows.dedup_by_key(|(stamp, _)| *stamp);
        Ok(rows.into_iter().collect())
    }

    /// The pose at `stamp`, between two poses that are at most `max_gap_s` apart.
    pub fn at(&self, stamp: Stamp, max_gap_s: f64) -> Option<Pose> {
        let stamps = self.stamps.as_ref()?;
        let after = stamps.partition_point(|own| *own < stamp);
        // Times that went through an f64 are off by a fraction of a microsecond.
        let is_same = |index: &usize| stamps.get(*index).is_some_and(|own| own.seconds_since(stamp).abs() < 1e-6);
        if let Some(same) = [after, after.saturating_sub(1)].into_iter().find(is_same) {
            return Some(self.poses[same]);
        }
        let before = after.checked_sub(1)?;
        let gap_s = stamps.get(after)?.seconds_since(stamps[before]);
        let fraction = stamp.seconds_since(stamps[before]) / gap_s;
        (gap_s <= max_gap_s).then(|| lie::interpolate(&self.poses[before], &self.poses[after], fraction))
    }
}

impl FromIterator<(Stamp, Pose)> for Trajectory {
    fn from_iter<I: IntoIterator<Item = (Stamp, Pose)>>(rows: I) -> Self {
        let (stamps, poses) = rows.into_iter().unzip();
        Self { stamps: Some(stamps), poses }
    }
}

/// Where x y z qx qy qz qw stand, if a header of eight names has them all.
fn named_columns(header: &[String]) -> Option<[usize; 7]> {
    let find = |name: &str| header.iter().position(|own| own == name || own.strip_prefix(['t', 'p']) == Some(name));
    let columns: Option<Vec<usize>> = ["x", "y", "z", "qx", "qy", "qz", "qw"].into_iter().map(find).collect();
    columns.filter(|_| header.len() == 8)?.try_into().ok()
}

pub(crate) fn from_quaternion(position: &[f64], quaternion: Quaternion<f64>) -> Option<Pose> {
    let is_unit = (quaternion.norm() - 1.0).abs() < 0.05;
    is_unit.then(|| lie::pose(Vec3::from_column_slice(position), Rotation::new_normalize(quaternion)))
}

pub(crate) fn from_matrix(rows: &[f64]) -> Option<Pose> {
    let matrix = Mat3::from_fn(|row, column| rows[4 * row + column]);
    let is_rotation = (matrix.tr_mul(&matrix) - Mat3::identity()).amax() < 0.05 && matrix.determinant() > 0.0;
    let quaternion = Rotation::from_rotation_matrix(&nalgebra::Rotation3::from_matrix_unchecked(matrix));
    from_quaternion(&[rows[3], rows[7], rows[11]], quaternion.into_inner()).filter(|_| is_rotation)
}

/// `t x y z qx qy qz qw`.
pub fn write_tum_line(out: &mut impl Write, stamp: Stamp, pose: &Pose) -> std::io::Result<()> {
    let (p, q) = (pose.translation.vector, pose.rotation.coords);
    writeln!(out, "{stamp} {:.6} {:.6} {:.6} {:.9} {:.9} {:.9} {:.9}", p.x, p.y, p.z, q.x, q.y, q.z, q.w)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(bytes: &[u8]) -> Result<Trajectory> {
        let file = tempfile::NamedTempFile::new()?;
        std::fs::write(file.path(), bytes)?;
        Trajectory::read(file.path())
    }

    #[test]
    fn every_format_gives_the_same_pose() {
        let expected = Pose::new(Vec3::new(1.0, 2.0, 3.0), Vec3::z() * std::f64::consts::FRAC_PI_2);
        let mut tum = Vec::new();
        write_tum_line(&mut tum, Stamp(5), &expected).unwrap();
        let utf16: Vec<u8> =
            "\u{feff}0 1 2 3 0 0 0.70710678 0.70710678\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
        let w_first = b"t,y,x,z,qw,qx,qy,qz\n0,2,1,3,0.70710678,0,0,0.70710678";
        for bytes in [&tum[..], &utf16, w_first, b"0 -1 0 1 1 0 0 2 0 0 1 3", b"7 0 -1 0 1 1 0 0 2 0 0 1 3"] {
            assert!((read(bytes).unwrap().poses[0].to_matrix() - expected.to_matrix()).amax() < 1e-8);
        }
    }

    #[test]
    fn refuses_what_is_no_trajectory() {
        let message = |text: &str| read(text.as_bytes()).unwrap_err().to_string();
        assert!(message("0 1 2 3 0 0 0 0").contains("line 1 holds no rotation"));
        assert!(message("0 1 2").contains("line 1 has 3 values"));
        assert!(message("2 0 0 0 0 0 0 1\n1 0 0 0 0 0 0 1").contains("line 2: the time goes back"));
    }

    #[test]
    fn interpolates_but_not_across_a_gap_or_past_the_ends() {
        let trajectory = read(b"0.0 0 0 0 0 0 0 1\n1 4 0 0 0 0 0 1\n9 5 0 0 0 0 0 1").unwrap();
        let x = |seconds| trajectory.at(Stamp(0).plus_seconds(seconds), 2.0).map(|pose| pose.translation.x);
        assert_eq!([-0.1, 0.25, 5.0, 9.0, 9.1].map(x), [None, Some(1.0), None, Some(5.0), None]);
    }
}
