//! DNOI-4DRO (S. Lu et al., 2025): a 4D radar's odometry, by a network and a bundle adjustment in turns.

mod adjustment;
mod backbone;
mod cloud;
mod lesson;
mod operator;

use fogline_core::learned_odometry::{LearnedOdometry, RadarMotion};
use fogline_core::messages::{LabelledScan, Twist};
use fogline_core::{Mat6, Pose, Vec6, lie};
use rayon::prelude::*;

use crate::catalogue::{Entry, Size};
use crate::device;
use crate::parameters::Parameters;
use crate::weights::Weights;
use adjustment::{Curvature, Edge};
use cloud::{Cloud, LEAST_POINTS};
pub use lesson::{Drive, train};
use operator::{Frame, Memory, Network};

pub const ENTRY: Entry = Entry {
    method: "dnoi",
    shipped: include_bytes!("../../weights/dnoi.safetensors"),
    blank: |size| Parameters::of(&Network::new(Shape::of(size))),
};

/// The frames in the graph.
const WINDOW: usize = 8;
/// The iterations for a scan while the graph fills, and after that.
const ITERATIONS: (usize, usize) = (12, 4);
/// A scan needs this much confidence in its best edge.
const LEAST_MATCHES: f64 = 2.0;
/// After a longer gap the guess is too far off for the look-up, s.
const LONGEST_GAP_S: f64 = 1.0;
/// A step faster than this, m/s and rad/s, is the network's failure.
const FASTEST: (f64, f64) = (100.0, 10.0);
/// Points share errors, so the variance of the drift is this many times the adjustment's.
const SHARED_ERRORS: f64 = 8.0;

struct Shape {
    /// N.
    points: usize,
    /// In a group, a patch or a look-up. No more than `LEAST_POINTS`.
    neighbours: usize,
    /// D.
    width: usize,
    /// A new frame has edges to those that are so many before it.
    reaches: &'static [usize],
    /// In training: the frames of a window, how many before it each has edges to, and the iterations.
    training: (usize, usize, usize),
}

impl Shape {
    fn of(size: Size) -> &'static Self {
        match size {
            Size::Small => &Self { points: 256, neighbours: 4, width: 16, reaches: &[1, 2, 4, 7], training: (3, 2, 3) },
            Size::Paper => &Self { points: 512, neighbours: 16, width: 128, reaches: &[1, 2], training: (7, 3, 15) },
        }
    }
}

/// One iteration on the edges in `memories`, which all leave the last frame.
fn revise(network: &Network, frames: &[&Frame], poses: &[Pose], memories: &mut [(usize, Memory)]) -> Vec<Edge> {
    let source = frames.len() - 1;
    let edge = |(target, memory): &mut (usize, Memory)| {
        let update = network.update([frames[source], frames[*target]], &poses[*target].inv_mul(&poses[source]), memory);
        Edge::new([source, *target], &frames[source].cloud, &update)
    };
    memories.par_iter_mut().map(edge).collect()
}

pub(crate) struct Dnoi {
    shape: &'static Shape,
    network: Network,
    frames: Vec<Frame>,
    start_from_frames: Vec<Pose>,
    edges: Vec<Edge>,
    twist: Vec6,
}

impl Dnoi {
    pub fn new(weights: &Weights) -> Self {
        let shape = Shape::of(ENTRY.size_of(weights));
        let network = weights.parameters.fill(Network::new(shape), &device());
        Self {
            shape,
            network,
            frames: Vec::new(),
            start_from_frames: Vec::new(),
            edges: Vec::new(),
            twist: Vec6::zeros(),
        }
    }

    fn frame(&self, scan: &LabelledScan) -> Option<Frame> {
        let cloud = Cloud::of(scan, self.shape.points);
        (cloud.points.len() >= LEAST_POINTS).then(|| self.network.frame(cloud, self.shape, &device()))
    }

    /// Adds the newest frame's edges, and adjusts the poses, of which its own is the last.
    fn iterate(&mut self, newest: &Frame, dt: f64, poses: &mut [Pose]) -> Option<Curvature> {
        let (frames, known): (Vec<&Frame>, _) = (self.frames.iter().chain([newest]).collect(), self.edges.len());
        let targets = self.shape.reaches.iter().filter_map(|reach| self.frames.len().checked_sub(*reach));
        let mut memories: Vec<_> = targets.map(|target| (target, Memory::new(newest, frames[target]))).collect();
        let mut curvature = None;
        for _ in 0..if frames.len() < WINDOW { ITERATIONS.0 } else { ITERATIONS.1 } {
            self.edges.truncate(known);
            self.edges.extend(revise(&self.network, &frames, poses, &mut memories));
            curvature = adjustment::adjust(poses, &self.edges).map(|own| own.0);
        }
        let step = poses[frames.len() - 2].inv_mul(&poses[frames.len() - 1]);
        let is_possible = step.translation.vector.norm() < FASTEST.0 * dt && step.rotation.angle() < FASTEST.1 * dt;
        if curvature.is_none() || !is_possible || self.edges[known..].iter().all(|edge| edge.matches() < LEAST_MATCHES)
        {
            self.edges.truncate(known);
            return None;
        }
        curvature
    }

    fn drop_oldest(&mut self) {
        self.frames.remove(0);
        self.start_from_frames.remove(0);
        self.edges.retain(|edge| edge.target > 0);
        self.edges.iter_mut().for_each(|edge| (edge.source, edge.target) = (edge.source - 1, edge.target - 1));
    }
}

impl LearnedOdometry for Dnoi {
    fn start(&mut self, scan: &LabelledScan, twist_radar: &Vec6) {
        self.frames = self.frame(scan).into_iter().collect();
        (self.start_from_frames, self.edges, self.twist) = (vec![Pose::identity()], Vec::new(), *twist_radar);
    }

    fn track(&mut self, scan: &LabelledScan) -> Option<RadarMotion> {
        let (dt, last) = (scan.scan.stamp.seconds_since(self.frames.last()?.cloud.stamp).max(1e-3), self.frames.len());
        let (newest, mut poses) = (self.frame(scan).filter(|_| dt < LONGEST_GAP_S)?, self.start_from_frames.clone());
        poses.push(adjustment::stepped(&poses[last - 1], &(self.twist * dt)));
        let covariance = self.iterate(&newest, dt, &mut poses)?.inverse();

        let step = poses[last - 1].inv_mul(&poses[last]);
        let (turn, by_last) = (lie::log(&step.rotation), lie::adjoint(&step.inverse()));
        let travel = lie::exp(&(turn * -0.5)) * step.translation.vector;
        self.twist = Vec6::from_iterator(travel.iter().chain(&turn).copied()) / dt;
        let block = |row: usize, column: usize| Mat6::from(covariance.fixed_view::<6, 6>(6 * row, 6 * column));
        let cross = by_last * block(last - 1, last);
        let of_step =
            block(last, last) - cross - cross.transpose() + by_last * block(last - 1, last - 1) * by_last.transpose();
        let span_s = scan.scan.stamp.seconds_since(self.frames[0].cloud.stamp).max(1e-3);
        let motion = RadarMotion {
            start_from_radar: poses[last],
            twist: Twist { value: self.twist, covariance: of_step * (dt * dt).recip() },
            drift: block(last, last).diagonal() * (SHARED_ERRORS / span_s),
        };

        self.frames.push(newest);
        self.start_from_frames = poses;
        if self.frames.len() == WINDOW {
            self.drop_oldest();
        }
        Some(motion)
    }
}
