//! The six stages in four stations. Each takes from a batch what the one before has left there, and adds its own.

use std::cell::Cell;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use fogline_core::input::Input;
use fogline_core::keyframe::Keyframe;
use fogline_core::messages::{ImuInterval, LabelledScan, Odometry, Scan};
use fogline_core::{Pose, Stamp};
use fogline_doppler::DopplerVelocity;
use fogline_imu::Preintegration;
use fogline_io::map::Shelf;
use fogline_loop_closure::{Localiser, LoopClosure};
use fogline_pose_graph::PoseGraph;
use fogline_preprocess::Preprocess;
use fogline_registration::{LocalMaps, Outline, Registered, Registration};

use super::Step;

/// In the order of `STAGES`.
#[derive(Clone, Copy)]
enum Stage {
    Preprocess,
    Doppler,
    Imu,
    Registration,
    LoopClosure,
    PoseGraph,
}

/// The time spent in each stage.
#[derive(Clone, Copy, Default)]
pub(super) struct Times(pub [Duration; 6]);

impl Times {
    fn count<T>(&mut self, stage: Stage, work: impl FnOnce() -> T) -> T {
        thread_local! {
            /// A thread that waits for a part of its work may take up another stage's, which must count only there.
            static COUNTED: Cell<Duration> = const { Cell::new(Duration::ZERO) };
        }
        let (start, before) = (Instant::now(), COUNTED.get());
        let result = work();
        let whole = start.elapsed();
        self.0[stage as usize] += whole.saturating_sub(COUNTED.replace(before + whole) - before);
        result
    }

    fn add(&mut self, other: &Self) {
        self.0.iter_mut().zip(other.0).for_each(|(sum, own)| *sum += own);
    }
}

/// What a few messages have become on their way through the stages.
#[derive(Default)]
pub(super) struct Batch {
    /// No message follows, so the stages give what they have held back.
    pub is_last: bool,
    scans: Vec<Scan>,
    intervals: Vec<ImuInterval>,
    labelled: Vec<LabelledScan>,
    registered: Vec<Registered>,
    provisional: Option<Outline>,
    times: Times,
}

/// Preprocessing and IMU preintegration.
pub(super) struct Sensors {
    pub uses_imu: bool,
    pub preprocess: Preprocess,
    pub imu: Preintegration,
}

impl Sensors {
    pub fn take(&mut self, input: Input, batch: &mut Batch) -> Result<()> {
        match input {
            Input::Radar(radar) => batch.times.count(Stage::Preprocess, || self.preprocess.push_radar(radar))?,
            Input::Imu(sample) if self.uses_imu => {
                self.preprocess.set_imu_frame(&sample.frame);
                batch.times.count(Stage::Imu, || self.imu.push_imu(&sample));
            }
            Input::Transforms(transforms) => {
                self.preprocess.push_transforms(&transforms);
                self.imu.push_transforms(&transforms);
            }
            _ => {}
        }
        self.pass_on_scans(batch)?;
        self.pass_on_intervals(batch);
        Ok(())
    }

    pub fn finish(&mut self, batch: &mut Batch) -> Result<()> {
        self.preprocess.flush();
        self.pass_on_scans(batch)?;
        self.imu.flush();
        self.pass_on_intervals(batch);
        batch.is_last = true;
        Ok(())
    }

    fn pass_on_scans(&mut self, batch: &mut Batch) -> Result<()> {
        while let Some(scan) = batch.times.count(Stage::Preprocess, || self.preprocess.pop())? {
            self.imu.push_scan(scan.sequence, scan.stamp, scan.duration_s(), &scan.base_frame);
            batch.scans.push(scan);
        }
        Ok(())
    }

    fn pass_on_intervals(&mut self, batch: &mut Batch) {
        batch.times.count(Stage::Imu, || batch.intervals.extend(std::iter::from_fn(|| self.imu.pop())));
    }
}

pub(super) fn label(stage: &mut DopplerVelocity, batch: &mut Batch) {
    batch.times.count(Stage::Doppler, || {
        batch.scans.drain(..).for_each(|scan| stage.push_scan(scan));
        batch.intervals.iter().for_each(|interval| stage.push_interval(interval.clone()));
        batch.labelled.extend(std::iter::from_fn(|| stage.pop()));
        if batch.is_last {
            stage.flush();
            batch.labelled.extend(std::iter::from_fn(|| stage.pop()));
        }
    });
}

pub(super) fn register(stage: &mut Registration, batch: &mut Batch) {
    batch.times.count(Stage::Registration, || {
        batch.intervals.drain(..).for_each(|interval| stage.push_interval(interval));
        batch.labelled.drain(..).for_each(|scan| stage.push_scan(scan));
        if batch.is_last {
            stage.flush();
        }
        batch.registered.extend(std::iter::from_fn(|| stage.pop()));
        if batch.is_last {
            batch.provisional = stage.provisional_keyframe();
        }
    });
}

/// Registration's local maps, loop closure and the pose graph.
pub(super) struct BackEnd {
    pub local_maps: LocalMaps,
    pub loop_closure: LoopClosure,
    pub pose_graph: PoseGraph,
    /// Where there is one, it takes the place of both stages.
    pub localising: Option<Localising>,
    /// Where the local maps go, if no stage needs them.
    pub shelf: Arc<Shelf>,
    /// Of all batches, and of those since the last step.
    pub times: (Times, Times),
}

pub(super) struct Localising {
    pub localiser: Localiser,
    pub trajectory: Vec<(Stamp, Pose)>,
}

impl BackEnd {
    pub fn take(&mut self, Batch { is_last, registered, provisional, mut times, .. }: Batch) -> Vec<Step> {
        let mut steps = Vec::new();
        for Registered { scan, odometry, outline } in registered {
            let keyframe = times.count(Stage::Registration, || self.local_maps.push(&scan, outline));
            keyframe.into_iter().for_each(|keyframe| self.add_keyframe(keyframe, &mut times));
            steps.push(Step { map_from_odom: self.place(&odometry), scan, odometry, stage_ms: [0.0; 6] });
        }
        let provisional = times.count(Stage::Registration, || provisional.map(|own| self.local_maps.fill(own)));
        provisional.into_iter().for_each(|keyframe| self.add_keyframe(keyframe, &mut times));
        if is_last {
            self.solve_if(PoseGraph::has_news, &mut times);
        }
        self.share_out(&times, &mut steps);
        steps
    }

    /// Adds the odometry to the trajectory, and returns `map_from_odom`.
    fn place(&mut self, odometry: &Odometry) -> Option<Pose> {
        let Some(Localising { localiser, trajectory }) = &mut self.localising else {
            self.pose_graph.push_odometry(odometry);
            return self.pose_graph.map_from_odom();
        };
        let map_from_odom = localiser.placement()?.map_from_odom;
        if trajectory.last().is_none_or(|(last, _)| *last != odometry.stamp) {
            trajectory.push((odometry.stamp, map_from_odom * odometry.odom_from_base));
        }
        Some(map_from_odom)
    }

    fn add_keyframe(&mut self, mut keyframe: Keyframe, times: &mut Times) {
        self.shelf.put(&mut keyframe);
        let keyframe = Arc::new(keyframe);
        if let Some(own) = &mut self.localising {
            return times.count(Stage::LoopClosure, || own.localiser.push(&keyframe));
        }
        let loops = times.count(Stage::LoopClosure, || self.loop_closure.push(&keyframe));
        self.pose_graph.push_keyframe(keyframe);
        loops.into_iter().for_each(|found| self.pose_graph.push_loop(found));
        self.solve_if(PoseGraph::is_solve_due, times);
    }

    fn solve_if(&mut self, is_wanted: fn(&PoseGraph) -> bool, times: &mut Times) {
        if is_wanted(&self.pose_graph) {
            // The stage counts a failure in its warnings.
            _ = times.count(Stage::PoseGraph, || self.pose_graph.solve());
        }
    }

    fn share_out(&mut self, times: &Times, steps: &mut [Step]) {
        let (total, unreported) = &mut self.times;
        total.add(times);
        unreported.add(times);
        if !steps.is_empty() {
            let stage_ms = std::mem::take(unreported).0.map(|time| 1e3 * time.as_secs_f32() / steps.len() as f32);
            steps.iter_mut().for_each(|step| step.stage_ms = stage_ms);
        }
    }
}
