//! The stages, wired as the nodes are.

mod conveyor;
mod play;
mod stations;

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use fogline_core::Pose;
use fogline_core::config::Config;
use fogline_core::input::Input;
use fogline_core::keyframe::Map;
use fogline_core::messages::{LabelledScan, Odometry};
use fogline_core::sweep::LocalMapImage;
use fogline_doppler::DopplerVelocity;
use fogline_imu::Preintegration;
use fogline_io::map::Shelf;
use fogline_io::trajectory::Trajectory;
use fogline_loop_closure::{Localiser, LoopClosure};
use fogline_pose_graph::PoseGraph;
use fogline_preprocess::Preprocess;
use fogline_registration::Registration;

use play::Unreadable;
use stations::{BackEnd, Batch, Localising, Sensors};

/// What the pipeline has made of one scan.
#[non_exhaustive]
pub struct Step {
    /// The scan in the form that all radars share, with a label for each point and the Doppler velocity.
    pub scan: LabelledScan,
    /// The pose and twist at its stamp. The pose is smooth, and drifts.
    pub odometry: Odometry,
    /// It jumps when a loop closes. `None` while the vehicle has no place in a saved map.
    pub map_from_odom: Option<Pose>,
    /// The time spent in each of [`STAGES`] since the previous step. Steps that come out together share it evenly.
    pub stage_ms: [f32; 6],
}

/// The stages, by the names of their nodes.
pub const STAGES: [&str; 6] =
    ["preprocess", "doppler_velocity", "imu_preintegration", "registration", "loop_closure", "pose_graph"];

const CUT_SHORT: &str =
    "the run was interrupted, so the results cover only the start of the recording; run it again for all";

/// All six stages. Give it messages one by one with [`push`](Self::push), or a whole recording with
/// [`play`](Self::play).
pub struct Pipeline {
    sensors: Sensors,
    /// What had passed the first station when an error came.
    held: Batch,
    doppler: DopplerVelocity,
    registration: Registration,
    back_end: BackEnd,
    unreadable: Unreadable,
    was_cut_short: bool,
}

impl Pipeline {
    /// A pipeline that makes a new map.
    ///
    /// # Errors
    /// A setting is out of range, or a learned method's weights cannot be read.
    pub fn new(config: &Config) -> Result<Self> {
        config.validate()?;
        let (preprocess, imu) = (Preprocess::new(config), Preintegration::new(config));
        let (loop_closure, pose_graph) = (LoopClosure::new(config), PoseGraph::new(config));
        Ok(Self {
            sensors: Sensors { uses_imu: config.imu.enabled, preprocess, imu },
            held: Batch::default(),
            doppler: DopplerVelocity::new(config).with(fogline_learned::velocity_method(config)?),
            registration: Registration::new(config).with(fogline_learned::registration_method(config)?),
            back_end: BackEnd {
                local_maps: Default::default(),
                loop_closure,
                pose_graph,
                localising: None,
                shelf: Arc::default(),
                times: Default::default(),
            },
            unreadable: None,
            was_cut_short: false,
        })
    }

    /// The drive joins a saved map once loops have found it there, and extends it.
    pub fn extending(config: &Config, map: Map) -> Result<Self> {
        let mut pipeline = Self::new(config)?;
        pipeline.back_end.loop_closure.start_from(&map);
        pipeline.back_end.pose_graph.start_from(map);
        Ok(pipeline)
    }

    /// It finds and follows the vehicle in a saved map, which stays as it is.
    pub fn localising(config: &Config, map: Map) -> Result<Self> {
        let mut pipeline = Self::new(config)?;
        pipeline.back_end.localising =
            Some(Localising { localiser: Localiser::new(config, &map), trajectory: Vec::new() });
        pipeline.back_end.pose_graph.start_from(map);
        Ok(pipeline)
    }

    /// While localising, before the first scan: about where the drive starts in the map.
    pub fn start_at(&mut self, map_from_base: &Pose) {
        if let Some(own) = &mut self.back_end.localising {
            own.localiser.guess(map_from_base, &Default::default(), &Pose::identity());
        }
    }

    /// Only where no loops are closed and no map is loaded. The keyframes of [`map`](Self::map) then have no cells.
    #[doc(hidden)]
    pub fn put_local_maps_on(&mut self, shelf: Arc<Shelf>) {
        self.back_end.shelf = shelf;
    }

    /// Takes one message and returns the scans that it has let through.
    ///
    /// # Errors
    /// A scan is malformed, lacks a field, or has no mount. That scan is dropped, and the pipeline can go on.
    pub fn push(&mut self, input: Input) -> Result<Vec<Step>> {
        self.sensors.take(input, &mut self.held)?;
        Ok(self.advance())
    }

    /// Returns the scans that were still waiting for later messages, and solves the pose graph a last time.
    ///
    /// # Errors
    /// One of those scans has no mount. It is dropped, and another call returns the rest.
    pub fn finish(&mut self) -> Result<Vec<Step>> {
        self.sensors.finish(&mut self.held)?;
        Ok(self.advance())
    }

    fn advance(&mut self) -> Vec<Step> {
        let mut batch = std::mem::take(&mut self.held);
        stations::label(&mut self.doppler, &mut batch);
        stations::register(&mut self.registration, &mut batch);
        self.back_end.take(batch)
    }

    /// The pose in the map frame at every scan so far, after loop closure. In a saved map, only where it was known.
    pub fn trajectory(&self) -> Trajectory {
        match &self.back_end.localising {
            Some(own) => own.trajectory.iter().copied().collect(),
            None => self.back_end.pose_graph.trajectory().into_iter().collect(),
        }
    }

    /// The keyframes and loops so far.
    pub fn map(&self) -> Map {
        self.back_end.pose_graph.map()
    }

    /// The radars' topics whose scans have been used.
    #[doc(hidden)]
    pub fn radar_topics(&self) -> Vec<String> {
        self.sensors.preprocess.topics()
    }

    /// The registration method in use, as `registration.method` names it.
    pub fn method(&self) -> &'static str {
        self.registration.method_name()
    }

    /// A spinning radar's local map, for the report.
    #[doc(hidden)]
    pub fn local_map(&self) -> Option<LocalMapImage> {
        self.registration.local_map()
    }

    /// The time spent in each stage, by the name of its node.
    #[doc(hidden)]
    pub fn time_spent(&self) -> Vec<(&'static str, Duration)> {
        STAGES.into_iter().zip(self.back_end.times.0.0).collect()
    }

    /// What was skipped or looks wrong so far, each with its fix.
    pub fn warnings(&self) -> Vec<String> {
        let unreadable = self.unreadable.iter().map(|(first, count)| {
            format!("{count} unreadable messages were skipped; `fogline check` may say why. The first: {first:#}")
        });
        [
            self.sensors.preprocess.warnings(),
            self.sensors.imu.warnings(),
            self.doppler.warnings(),
            self.registration.warnings(),
            self.back_end.pose_graph.warnings(),
            self.back_end.localising.iter().flat_map(|own| own.localiser.warnings()).collect(),
            unreadable.chain(self.was_cut_short.then(|| CUT_SHORT.into())).collect(),
        ]
        .concat()
    }
}
