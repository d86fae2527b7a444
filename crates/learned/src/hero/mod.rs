//! HERO (K. Burnett et al., 2021): a spinning radar's odometry from key points that are learned without truth.

mod estimator;
mod lesson;
mod matching;
mod picture;
mod unet;

use std::collections::VecDeque;

use fogline_core::learned_odometry::{LearnedOdometry, RadarMotion};
use fogline_core::messages::{LabelledScan, Twist};
use fogline_core::{Mat6, Pose, Stamp, Vec3, Vec6};
use nalgebra::{Isometry2, SMatrix};

use crate::catalogue::{Entry, Size};
use crate::device;
use crate::parameters::Parameters;
use crate::weights::Weights;
use estimator::Node;
pub use lesson::{Drive, train};
use matching::SoftMatches;
use picture::Picture;
use unet::{Features, UNet};

pub const ENTRY: Entry = Entry {
    method: "hero",
    shipped: include_bytes!("../../weights/hero.safetensors"),
    blank: |size| Parameters::of(&UNet::new(Shape::of(size))),
};

/// w.
const WINDOW: usize = 4;
/// η, the least ln |W| of a key point that is used, for W in pixels⁻². It is the paper's 4 at 0.2628 m.
const LEAST_LOG_DETERMINANT: f64 = -1.35;
/// Matches share errors, so the variance of the drift is this many times the estimator's.
const SHARED_ERRORS: f64 = 5.0;

struct Shape {
    side: usize,
    pixel_m: f64,
    /// Pixels along a cell, which gives one key point.
    cell: usize,
    widths: &'static [usize],
    /// With normalisation, and two whole decoders.
    is_full: bool,
    /// The side of the pictures in training, and how many make a window there.
    training: (usize, usize),
}

impl Shape {
    fn of(size: Size) -> &'static Self {
        match size {
            Size::Small => {
                &Self { side: 256, pixel_m: 0.5, cell: 8, widths: &[8, 16, 24, 32], is_full: false, training: (128, 2) }
            }
            Size::Paper => &Self {
                side: 640,
                pixel_m: 0.2628,
                cell: 32,
                widths: &[8, 16, 32, 64, 128],
                is_full: true,
                training: (640, WINDOW),
            },
        }
    }
}

struct Frame {
    stamp: Stamp,
    features: Features,
    start_from_radar: Isometry2<f64>,
}

pub(crate) struct Hero {
    shape: &'static Shape,
    network: UNet,
    frames: VecDeque<Frame>,
    /// The last state, for its twist.
    state: Vec6,
}

impl Hero {
    pub fn new(weights: &Weights) -> Self {
        let shape = Shape::of(ENTRY.size_of(weights));
        let network = weights.parameters.fill(UNet::new(shape), &device());
        Self { shape, network, frames: VecDeque::new(), state: Vec6::zeros() }
    }

    fn frame(&self, labelled: &LabelledScan) -> Option<Frame> {
        let (sweep, identity) = (labelled.scan.sweep.as_ref()?, Isometry2::identity());
        let picture = Picture::new(sweep, &labelled.velocity_radar.xy(), self.shape, identity, self.shape.side);
        let mut features = self.network.forward(picture, &device())?;
        // Where a key point is found in its own picture has the same bias as where it is found in another.
        features.key_points = SoftMatches::new(&features, &features).places;
        Some(Frame { stamp: labelled.scan.stamp, features, start_from_radar: identity })
    }

    /// `None` if too few of its sure key points agree.
    fn node(&self, own: &Frame, reference: &Frame) -> Option<Node> {
        let mut matches =
            SoftMatches::new(&own.features, &reference.features).plain(&own.features, &reference.features);
        matches.retain(|one| (one.weight * self.shape.pixel_m.powi(2)).determinant().ln() >= LEAST_LOG_DETERMINANT);
        let (pose, inliers) = matching::ransac(&matches, &self.state, self.shape.pixel_m)?;
        Some(Node::new(own.stamp.seconds_since(reference.stamp), &pose, inliers))
    }
}

impl LearnedOdometry for Hero {
    fn start(&mut self, scan: &LabelledScan, twist_radar: &Vec6) {
        self.frames = self.frame(scan).into_iter().collect();
        self.state = planar_twist().transpose() * twist_radar;
    }

    fn track(&mut self, scan: &LabelledScan) -> Option<RadarMotion> {
        let mut newest = self.frame(scan)?;
        // The window is shorter while its first sweep has too little in common with the newest.
        let (first, last_node) =
            self.frames.iter().enumerate().find_map(|(index, own)| Some((index, self.node(&newest, own)?)))?;
        let reference = &self.frames[first];
        let between = self.frames.range(first + 1..).map(|own| {
            let known = reference.start_from_radar.inv_mul(&own.start_from_radar);
            let unmatched = || Node::new(own.stamp.seconds_since(reference.stamp), &known, Vec::new());
            self.node(own, reference).unwrap_or_else(unmatched)
        });
        let locked = Node::new(0.0, &Isometry2::identity(), Vec::new());
        let mut nodes: Vec<Node> = [locked].into_iter().chain(between).chain([last_node]).collect();
        let covariances = estimator::solve(&mut nodes)?;

        let (start_from_reference, last) = (reference.start_from_radar, nodes.len() - 1);
        newest.start_from_radar = start_from_reference * nodes[last].pose();
        let motion = motion(&newest.start_from_radar, &nodes, &covariances);
        self.frames.drain(..first);
        self.frames
            .iter_mut()
            .zip(&nodes)
            .for_each(|(own, node)| own.start_from_radar = start_from_reference * node.pose());
        self.frames.push_back(newest);
        // Each move of the window adds an error for good, so it moves all the way at once.
        if self.frames.len() == WINDOW {
            self.frames.drain(..WINDOW - 1);
        }
        self.state = nodes[last].state;
        Some(motion)
    }
}

/// From a state to its twist in three dimensions.
fn planar_twist() -> Mat6 {
    SMatrix::from_fn(|row, column| f64::from(u8::from([(0, 3), (1, 4), (5, 5)].contains(&(row, column)))))
}

fn motion(start_from_radar: &Isometry2<f64>, nodes: &[Node], covariances: &[Mat6]) -> RadarMotion {
    let last = nodes.len() - 1;
    let step = covariances[last].diagonal() * SHARED_ERRORS / nodes[last].time_s.max(1e-3);
    let covariance = planar_twist() * covariances[last] * planar_twist().transpose();
    let (position, heading) = (start_from_radar.translation.vector, start_from_radar.rotation.angle());
    RadarMotion {
        start_from_radar: Pose::new(position.push(0.0), Vec3::z() * heading),
        twist: Twist { value: planar_twist() * nodes[last].state, covariance },
        drift: Vec6::new(step[0], step[1], 0.0, 0.0, 0.0, step[2]),
    }
}
