//! The stages, wired as the nodes are.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use fogline_core::config::Config;
use fogline_core::input::Input;
use fogline_core::keyframe::{Keyframe, Map};
use fogline_core::messages::{LabelledScan, Odometry};
use fogline_core::sweep::LocalMapImage;
use fogline_core::{Pose, Stamp};
use fogline_doppler::DopplerVelocity;
use fogline_imu::Preintegration;
use fogline_io::trajectory::Trajectory;
use fogline_loop_closure::{Localiser, LoopClosure};
use fogline_pose_graph::PoseGraph;
use fogline_preprocess::Preprocess;
use fogline_registration::{Registered, Registration};

/// What the pipeline has made of one scan.
#[non_exhaustive]
pub struct Step {
    pub scan: LabelledScan,
    pub odometry: Odometry,
    /// It jumps when a loop closes. `None` while the vehicle has no place in a saved map.
    pub map_from_odom: Option<Pose>,
    /// The time spent in each of [`STAGES`] since the previous step.
    pub stage_ms: [f32; 6],
}

/// The stages, by the names of their nodes.
pub const STAGES: [&str; 6] =
    ["preprocess", "doppler_velocity", "imu_preintegration", "registration", "loop_closure", "pose_graph"];

/// A stage and the time spent in it.
struct Timed<S> {
    stage: S,
    spent: Duration,
}

impl<S> Timed<S> {
    fn new(stage: S) -> Self {
        Self { stage, spent: Duration::ZERO }
    }

    fn run<T>(&mut self, work: impl FnOnce(&mut S) -> T) -> T {
        let start = Instant::now();
        let result = work(&mut self.stage);
        self.spent += start.elapsed();
        result
    }
}

pub struct Pipeline {
    uses_imu: bool,
    preprocess: Timed<Preprocess>,
    imu: Timed<Preintegration>,
    doppler: Timed<DopplerVelocity>,
    registration: Timed<Registration>,
    loop_closure: Timed<LoopClosure>,
    pose_graph: Timed<PoseGraph>,
    /// Where there is one, it takes the place of the last two stages.
    localising: Option<Localising>,
    reported: [Duration; 6],
}

struct Localising {
    localiser: Localiser,
    trajectory: Vec<(Stamp, Pose)>,
}

impl Pipeline {
    pub fn new(config: &Config) -> Result<Self> {
        config.validate()?;
        Ok(Self {
            uses_imu: config.imu.enabled,
            preprocess: Timed::new(Preprocess::new(config)),
            imu: Timed::new(Preintegration::new(config)),
            doppler: Timed::new(DopplerVelocity::new(config).with(fogline_learned::velocity_method(config)?)),
            registration: Timed::new(Registration::new(config).with(fogline_learned::registration_method(config)?)),
            loop_closure: Timed::new(LoopClosure::new(config)),
            pose_graph: Timed::new(PoseGraph::new(config)),
            localising: None,
            reported: Default::default(),
        })
    }

    /// The drive joins a saved map once loops have found it there, and extends it.
    pub fn extending(config: &Config, map: Map) -> Result<Self> {
        let mut pipeline = Self::new(config)?;
        pipeline.loop_closure.stage.start_from(&map);
        pipeline.pose_graph.stage.start_from(map);
        Ok(pipeline)
    }

    /// It finds and follows the vehicle in a saved map, which stays as it is.
    pub fn localising(config: &Config, map: Map) -> Result<Self> {
        let mut pipeline = Self::new(config)?;
        pipeline.localising = Some(Localising { localiser: Localiser::new(config, &map), trajectory: Vec::new() });
        pipeline.pose_graph.stage.start_from(map);
        Ok(pipeline)
    }

    /// While localising, before the first scan: about where the drive starts in the map.
    pub fn start_at(&mut self, map_from_base: &Pose) {
        self.localising
            .iter_mut()
            .for_each(|own| own.localiser.guess(map_from_base, &Default::default(), &Pose::identity()));
    }

    /// Takes one message and returns the scans that it has let through. After an error the pipeline can go on.
    pub fn push(&mut self, input: Input) -> Result<Vec<Step>> {
        match input {
            Input::Radar(radar) => self.preprocess.run(|stage| stage.push_radar(radar))?,
            Input::Imu(sample) if self.uses_imu => {
                self.preprocess.stage.set_imu_frame(&sample.frame);
                self.imu.run(|stage| stage.push_imu(&sample));
            }
            Input::Imu(_) => {}
            Input::Transforms(transforms) => {
                self.preprocess.stage.push_transforms(&transforms);
                self.imu.stage.push_transforms(&transforms);
            }
        }
        self.advance(false)
    }

    /// Returns the scans that were still waiting for later messages, and solves the pose graph a last time.
    pub fn finish(&mut self) -> Result<Vec<Step>> {
        self.preprocess.stage.flush();
        self.advance(true)
    }

    fn advance(&mut self, is_last: bool) -> Result<Vec<Step>> {
        while let Some(scan) = self.preprocess.run(Preprocess::pop)? {
            self.imu.stage.push_scan(scan.sequence, scan.stamp, scan.duration_s(), &scan.base_frame);
            self.doppler.stage.push_scan(scan);
        }
        if is_last {
            self.imu.stage.flush();
        }
        while let Some(interval) = self.imu.run(Preintegration::pop) {
            self.doppler.stage.push_interval(interval.clone());
            self.registration.stage.push_interval(interval);
        }
        self.pass_on_labelled_scans();
        if is_last {
            self.doppler.run(DopplerVelocity::flush);
            self.pass_on_labelled_scans();
            self.registration.stage.flush();
        }
        let mut steps = Vec::new();
        while let Some(Registered { scan, odometry, keyframe }) = self.registration.run(Registration::pop) {
            keyframe.into_iter().for_each(|keyframe| self.add_keyframe(keyframe));
            let (spent, before) = (self.time_spent(), self.reported);
            self.reported = std::array::from_fn(|stage| spent[stage].1);
            let stage_ms = std::array::from_fn(|stage| (spent[stage].1 - before[stage]).as_secs_f32() * 1e3);
            steps.push(Step { map_from_odom: self.place(&odometry), scan, odometry, stage_ms });
        }
        if is_last {
            self.registration
                .run(Registration::provisional_keyframe)
                .into_iter()
                .for_each(|last| self.add_keyframe(last));
            self.solve_if(PoseGraph::has_news);
        }
        Ok(steps)
    }

    fn pass_on_labelled_scans(&mut self) {
        while let Some(scan) = self.doppler.run(DopplerVelocity::pop) {
            self.registration.stage.push_scan(scan);
        }
    }

    /// Adds the odometry to the trajectory, and returns `map_from_odom`.
    fn place(&mut self, odometry: &Odometry) -> Option<Pose> {
        let Some(Localising { localiser, trajectory }) = &mut self.localising else {
            self.pose_graph.stage.push_odometry(odometry);
            return self.pose_graph.stage.map_from_odom();
        };
        let map_from_odom = localiser.placement()?.map_from_odom;
        if trajectory.last().is_none_or(|(last, _)| *last != odometry.stamp) {
            trajectory.push((odometry.stamp, map_from_odom * odometry.odom_from_base));
        }
        Some(map_from_odom)
    }

    fn add_keyframe(&mut self, keyframe: Keyframe) {
        let keyframe = Arc::new(keyframe);
        if let Some(own) = &mut self.localising {
            return self.loop_closure.run(|_| own.localiser.push(&keyframe));
        }
        let loops = self.loop_closure.run(|stage| stage.push(&keyframe));
        self.pose_graph.stage.push_keyframe(keyframe);
        loops.into_iter().for_each(|found| self.pose_graph.stage.push_loop(found));
        self.solve_if(PoseGraph::is_solve_due);
    }

    fn solve_if(&mut self, is_wanted: fn(&PoseGraph) -> bool) {
        if is_wanted(&self.pose_graph.stage) {
            // The stage counts a failure in its warnings.
            _ = self.pose_graph.run(PoseGraph::solve);
        }
    }

    /// The pose in the map frame at every scan so far, after loop closure. In a saved map, only where it was known.
    pub fn trajectory(&self) -> Trajectory {
        let poses =
            self.localising.as_ref().map_or_else(|| self.pose_graph.stage.trajectory(), |own| own.trajectory.clone());
        poses.into_iter().collect()
    }

    /// The keyframes and loops so far.
    pub fn map(&self) -> Map {
        self.pose_graph.stage.map()
    }

    /// The radars' topics whose scans have been used.
    pub fn radar_topics(&self) -> Vec<String> {
        self.preprocess.stage.topics()
    }

    /// The registration method in use, as `registration.method` names it.
    pub fn method(&self) -> &'static str {
        self.registration.stage.method_name()
    }

    /// A spinning radar's local map.
    pub fn local_map(&self) -> Option<LocalMapImage> {
        self.registration.stage.local_map()
    }

    /// The time spent in each stage, by the name of its node.
    pub fn time_spent(&self) -> Vec<(&'static str, Duration)> {
        vec![
            ("preprocess", self.preprocess.spent),
            ("doppler_velocity", self.doppler.spent),
            ("imu_preintegration", self.imu.spent),
            ("registration", self.registration.spent),
            ("loop_closure", self.loop_closure.spent),
            ("pose_graph", self.pose_graph.spent),
        ]
    }

    /// What was skipped or looks wrong so far.
    pub fn warnings(&self) -> Vec<String> {
        let Self { preprocess, imu, doppler, registration, pose_graph, .. } = self;
        [
            preprocess.stage.warnings(),
            imu.stage.warnings(),
            doppler.stage.warnings(),
            registration.stage.warnings(),
            pose_graph.stage.warnings(),
            self.localising.iter().flat_map(|own| own.localiser.warnings()).collect(),
        ]
        .concat()
    }
}
