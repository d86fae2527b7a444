//! Chooses the base frame and gives each radar its number and mount.

use fogline_core::Pose;
use fogline_core::config::{BASE_LINK, Config, MotionKind};
use fogline_core::frames::{FrameTree, plain_name};
use fogline_core::lie::flattened;
use fogline_core::messages::{MAX_RADARS, Scan};

use crate::PreprocessError;
use crate::order::PendingScan;

/// Only a vehicle carries a radar this far, in metres, ahead of or behind its `base_link`.
const VEHICLE_LEVER_M: f64 = 1.0;

struct Radar {
    topic: String,
    frame: String,
    base_from_radar: Pose,
    planar: bool,
    is_spinning: bool,
}

pub(crate) struct Rig {
    config: Config,
    pub frames: FrameTree,
    pub imu_frame: Option<String>,
    base_frame: Option<String>,
    radars: Vec<Radar>,
    pub warning: Option<String>,
}

impl Rig {
    pub fn new(config: &Config) -> Self {
        let frames = FrameTree::from_config(config);
        Self { config: config.clone(), frames, imu_frame: None, base_frame: None, radars: Vec::new(), warning: None }
    }

    pub fn mount(&mut self, pending: PendingScan, sequence: u64) -> Result<Scan, PreprocessError> {
        self.adopt_base_link();
        let index = match self.radars.iter().position(|radar| radar.topic == pending.topic) {
            Some(index) => index,
            None => self.add_radar(&pending)?,
        };
        self.radars[index].planar &= pending.points.iter().all(|point| point.position_radar.z.abs() < 1e-6);
        let radar = &self.radars[index];
        Ok(Scan {
            sequence,
            stamp: pending.stamp,
            radar: index,
            radar_frame: radar.frame.clone(),
            base_frame: self.base_frame.clone().unwrap_or_default(),
            base_from_radar: radar.base_from_radar,
            planar: radar.planar,
            wheeled: self.is_wheeled(),
            points: pending.points,
            sweep: pending.sweep,
        })
    }

    pub fn topics(&self) -> Vec<String> {
        self.radars.iter().map(|radar| radar.topic.clone()).collect()
    }

    /// TF may start after the radar, whose own frame has then stood in for the base.
    fn adopt_base_link(&mut self) {
        let stands_in = |radar: &&Radar| {
            self.config.frames.base.is_empty()
                && radar.frame != BASE_LINK
                && self.base_frame.as_ref() == Some(&radar.frame)
        };
        let found = self.radars.first().filter(stands_in).and_then(|first| self.frames.lookup(BASE_LINK, &first.frame));
        if let Some(base_from_first) = found {
            self.base_frame = Some(BASE_LINK.into());
            for radar in &mut self.radars {
                let mount = base_from_first * radar.base_from_radar;
                radar.base_from_radar = if radar.is_spinning { flattened(&mount) } else { mount };
            }
        }
    }

    fn is_wheeled(&self) -> bool {
        let has_lever = || self.radars.iter().any(|radar| radar.base_from_radar.translation.x.abs() >= VEHICLE_LEVER_M);
        match self.config.vehicle.motion {
            MotionKind::Auto => self.base_frame.as_deref() == Some(BASE_LINK) && has_lever(),
            kind => kind == MotionKind::Wheeled,
        }
    }

    fn add_radar(&mut self, scan: &PendingScan) -> Result<usize, PreprocessError> {
        let (topic, frame) = (scan.topic.clone(), self.frame_of(scan));
        if self.radars.len() == MAX_RADARS {
            return Err(PreprocessError::TooManyRadars { topic });
        }
        let base = self.base_frame.clone().unwrap_or_else(|| self.choose_base(&frame));
        let Some(base_from_radar) = self.frames.lookup(&base, &frame) else {
            let why =
                if self.radars.is_empty() { "frames.base asks for that frame" } else { "there are several radars" };
            return Err(PreprocessError::NoMount { topic, frame, base, why, known: self.frames.describe() });
        };
        if let Some(twin) = self.radars.iter().find(|radar| radar.frame == frame) {
            let other = twin.topic.clone();
            if frame == base {
                return Err(PreprocessError::SharedFrame { topic, other, frame });
            }
            self.warning = Some(format!(
                "{topic} and {other} share the frame '{frame}'; if they carry the same radar, choose one with radar.topics"
            ));
        }
        self.base_frame = Some(base);
        // A spinning radar's azimuth is defined from above, whichever way its z axis points.
        let base_from_radar = if scan.sweep.is_some() { flattened(&base_from_radar) } else { base_from_radar };
        self.radars.push(Radar { topic, frame, base_from_radar, planar: true, is_spinning: scan.sweep.is_some() });
        Ok(self.radars.len() - 1)
    }

    fn frame_of(&self, scan: &PendingScan) -> String {
        let mut mounts = self.config.mounts.iter();
        let by_topic =
            mounts.find(|(_, mount)| mount.topic.as_deref().map(plain_name) == Some(plain_name(&scan.topic)));
        match plain_name(by_topic.map_or(&scan.frame, |(name, mount)| mount.frame.as_ref().unwrap_or(name))) {
            // TI's driver says `map`, which cannot be a frame on the vehicle.
            frame if frame.is_empty() || frame == self.config.frames.map => "radar".to_string(),
            frame => frame.to_string(),
        }
    }

    /// The configured frame; else `base_link`, the IMU's frame or the radar's own, whichever TF joins to the radar.
    fn choose_base(&self, radar_frame: &str) -> String {
        if !self.config.frames.base.is_empty() {
            return plain_name(&self.config.frames.base).to_string();
        }
        let mut candidates = [Some(BASE_LINK), self.imu_frame.as_deref()].into_iter().flatten();
        plain_name(candidates.find(|base| self.frames.lookup(base, radar_frame).is_some()).unwrap_or(radar_frame))
            .into()
    }
}
