//! The text files of a run, written as the poses come so that a failure loses none of them.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use fogline::Trajectory;
use fogline_core::keyframe::Map;
use fogline_core::{Pose, Stamp, Vec6};
use fogline_io::trajectory::write_tum_line;

/// A TUM file and a CSV file of twists, row for row.
pub struct PoseFiles {
    folder: PathBuf,
    poses: BufWriter<File>,
    twists: BufWriter<File>,
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write to {}; check that --out is a writable folder with free space", path.display())
}

pub fn write_file(folder: &Path, name: &str, content: impl AsRef<[u8]>) -> Result<()> {
    fs::write(folder.join(name), content).with_context(|| cannot_write(&folder.join(name)))
}

pub fn write_trajectory(folder: &Path, name: &str, trajectory: &Trajectory) -> Result<()> {
    let write = || {
        let mut file = BufWriter::new(File::create(folder.join(name))?);
        let mut poses = trajectory.stamps.iter().flatten().zip(&trajectory.poses);
        poses.try_for_each(|(stamp, pose)| write_tum_line(&mut file, *stamp, pose))?;
        file.flush()
    };
    write().with_context(|| cannot_write(&folder.join(name)))
}

pub fn loops_csv(map: &Map) -> String {
    let rows = map.loops_with_ends().filter(|(own, _)| !own.found.to.is_saved()).map(|(own, ends)| {
        let ([from, to], pose) = (ends.map(|end| end.keyframe.stamp), own.found.from_from_to);
        let ([x, y, z], [qx, qy, qz, qw]) = (pose.translation.vector.into(), pose.rotation.coords.into());
        let (score, kept) = (own.found.score, u8::from(own.is_kept));
        format!("{from},{to},{x:.6},{y:.6},{z:.6},{qx:.9},{qy:.9},{qz:.9},{qw:.9},{score:.4},{kept}\n")
    });
    std::iter::once("t_from,t_to,x,y,z,qx,qy,qz,qw,score,kept\n".to_string()).chain(rows).collect()
}

impl PoseFiles {
    pub fn create(folder: &Path, poses_name: &str, twists_name: &str) -> Result<Self> {
        let create = || -> std::io::Result<Self> {
            fs::create_dir_all(folder)?;
            let [poses, twists] =
                [poses_name, twists_name].map(|name| File::create(folder.join(name)).map(BufWriter::new));
            let mut files = Self { folder: folder.to_path_buf(), poses: poses?, twists: twists? };
            writeln!(files.twists, "t,vx,vy,vz,wx,wy,wz")?;
            Ok(files)
        };
        create().with_context(|| cannot_write(folder))
    }

    pub fn write(&mut self, stamp: Stamp, pose: &Pose, twist: &Vec6) -> Result<()> {
        let [vx, vy, vz, wx, wy, wz] = (*twist).into();
        write_tum_line(&mut self.poses, stamp, pose)
            .and_then(|()| writeln!(self.twists, "{stamp},{vx:.6},{vy:.6},{vz:.6},{wx:.6},{wy:.6},{wz:.6}"))
            .with_context(|| cannot_write(&self.folder))
    }

    pub fn finish(mut self) -> Result<()> {
        self.poses.flush().and_then(|()| self.twists.flush()).with_context(|| cannot_write(&self.folder))
    }
}
