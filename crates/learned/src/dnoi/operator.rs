//! The network's half of an iteration: it looks up the correlation volume about each point's present place in the other
//! scan, updates a GRU, and gives a revision of that place with a confidence.
//!
//! Both are along the point's ray, across it and upwards, in units of a radar's usual error in each.

use burn::module::Module;
use burn::nn::Linear;
use burn::tensor::activation::sigmoid;
use burn::tensor::{Device, Int, Tensor};
use fogline_core::{Mat3, Pose, Vec3, lie};

use super::Shape;
use super::backbone::{Backbone, Input};
use super::cloud::{Cloud, Point, squeezed};
use crate::layers::{Head, Mlp, apply, indices, linear, shares, tensor};

/// A candidate's offset, the size of each part of that and of the whole, and the difference in RCS.
const PAIR: usize = 8;
/// A point's flow, what its range rate says of that, the time between the scans, and its range.
const FLOW: usize = 7;
/// The usual errors of a match: in range, m; and across and upwards, as m and a share of the range.
const RANGE_ERROR_M: f64 = 0.3;
const ANGLE_ERRORS: [(f64, f64); 2] = [(0.08, 0.005), (0.12, 0.013)];
/// The usual error of the change in range that a range rate gives, from its noise and from acceleration: m/s and m/s².
const DOPPLER_ERROR: (f64, f64) = (0.1, 0.7);

/// A scan with all that the network computes of it once.
pub struct Frame {
    pub cloud: Cloud,
    features: Tensor<2>,
    context: Tensor<2>,
    /// Each point's neighbours, and their weights as [points, neighbours, 1].
    patch: (Tensor<1, Int>, Tensor<3>),
}

/// Between two frames, from iteration to iteration.
pub struct Memory {
    volume: Tensor<2>,
    hidden: Tensor<2>,
}

impl Memory {
    pub fn new(source: &Frame, target: &Frame) -> Self {
        let volume =
            (source.features.clone() / source.features.dims()[1] as f64).matmul(target.features.clone().transpose());
        Self { volume, hidden: source.context.clone().tanh() }
    }
}

/// A source point where the present poses put it in the target's frame.
#[derive(Clone, Copy)]
pub struct Place {
    pub position_target: Vec3,
    /// From an offset in metres to one in usual errors.
    pub whitening: Mat3,
}

/// Each is [points, 3].
pub struct Update {
    pub places: Vec<Place>,
    pub revision: Tensor<2>,
    pub confidence: Tensor<2>,
    /// What the revision is made from: the range rate's say along the ray, and the look-up's across it and upwards.
    pub evidence: Tensor<2>,
}

/// What needs no network, for all points of the source.
#[derive(Default)]
struct Geometry {
    places: Vec<Place>,
    candidates: Vec<usize>,
    offsets: Vec<f64>,
    pairs: Vec<f64>,
    flows: Vec<f64>,
    doppler: Vec<f64>,
}

fn radial_error_m(dt: f64) -> f64 {
    (DOPPLER_ERROR.0 * dt.abs() + DOPPLER_ERROR.1 * dt * dt).clamp(0.005, RANGE_ERROR_M)
}

impl Geometry {
    fn new([source, target]: [&Cloud; 2], target_from_source: &Pose, neighbours: usize) -> Self {
        let (dt, back) = (target.stamp.seconds_since(source.stamp), target_from_source.inverse());
        // v dt, for a steady twist.
        let travel = lie::exp(&(lie::log(&back.rotation) * -0.5)) * back.translation.vector;
        let mut own = Self::default();
        for point in &source.points {
            let position = lie::apply(target_from_source, &point.position_radar);
            let (range, ray) = (position.norm(), position / position.norm().max(1e-6));
            let across = Vec3::z().cross(&ray) / ray.xy().norm().max(1e-6);
            let [sideways_m, upward_m] = ANGLE_ERRORS.map(|(least, share)| least + share * range);
            let rows = |radial_m: f64| [ray / radial_m, across / sideways_m, ray.cross(&across) / upward_m];
            let [metric, whitening] =
                [RANGE_ERROR_M, radial_error_m(dt)].map(|own| Mat3::from_columns(&rows(own)).transpose());
            own.places.push(Place { position_target: position, whitening });
            own.look_up(
                point,
                target.nearest(neighbours, |other| (metric * (other - position)).norm_squared()),
                |index| (metric * (target.points[index].position_radar - position), target.points[index].rcs_db),
            );
            let doppler = (point.range_rate * dt + point.position_radar.normalize().dot(&travel)) / radial_error_m(dt);
            let [x, y, z] = (position - point.position_radar).map(|part| part.asinh() / 2.0).into();
            own.flows.extend([x, y, z, doppler.asinh() / 2.0, doppler.abs().asinh() / 2.0]);
            own.flows.extend([(dt.abs().max(0.01) / 0.2).ln(), (range.max(0.1) / 25.0).ln()]);
            own.doppler.push(doppler);
        }
        own
    }

    fn look_up(&mut self, point: &Point, nearest: Vec<(f64, usize)>, offset_and_rcs: impl Fn(usize) -> (Vec3, f64)) {
        for (square, index) in nearest {
            let (offset, rcs_db) = offset_and_rcs(index);
            let squashed = offset.map(|part| part.asinh() / 2.0);
            self.candidates.push(index);
            self.offsets.extend(offset.iter().map(|part| part.clamp(-30.0, 30.0)));
            self.pairs.extend(squashed.iter().chain(&squashed.abs()));
            self.pairs.extend([square.ln_1p() / 2.0 - 1.5, ((rcs_db - point.rcs_db).abs() / 6.0).asinh()]);
        }
    }
}

#[derive(Module, Debug)]
pub struct Network {
    features: Backbone,
    context: Backbone,
    patch: Head,
    pair: Mlp,
    attention: Linear,
    flow: Mlp,
    from_motion: Linear,
    from_hidden: Linear,
    revision: Head,
    confidence: Head,
}

/// Over the neighbours, for [points, neighbours, 1].
fn shares_of_neighbours(scores: Tensor<3>) -> Tensor<3> {
    shares(scores.squeeze_dim(2) * 2.0).unsqueeze_dim(2)
}

impl Network {
    pub fn new(shape: &Shape) -> Self {
        let (width, looked_up) = (shape.width, shape.width + 3);
        Self {
            features: Backbone::new(shape),
            context: Backbone::new(shape),
            patch: Head::new(4, 1),
            pair: Mlp::new(&[PAIR + 1, width, width]),
            attention: linear(width, 1),
            flow: Mlp::new(&[FLOW, width]),
            from_motion: linear(2 * looked_up + 2 * width, 3 * width),
            from_hidden: linear(width, 3 * width),
            revision: Head::new(width, 7),
            confidence: Head::new(width, 3),
        }
    }

    /// The cloud must have `LEAST_POINTS`.
    pub(super) fn frame(&self, cloud: Cloud, shape: &Shape, device: &Device) -> Frame {
        let (input, points) = (Input::new(&cloud, shape, device), &cloud.points);
        let near: Vec<usize> =
            points.iter().flat_map(|own| cloud.around(own, shape.neighbours)).map(|own| own.1).collect();
        let layout = near.iter().enumerate().flat_map(|(slot, other)| {
            let offset = squeezed(&(points[*other].position_radar - points[slot / shape.neighbours].position_radar));
            [offset.x, offset.y, offset.z, offset.norm()].map(|part| (part / 2.0).asinh())
        });
        let weights = self.patch.forward(&tensor(layout, [points.len(), shape.neighbours, 4], device));
        let patch = (indices(near.iter().copied(), device), shares_of_neighbours(weights));
        Frame { features: self.features.forward(&input), context: self.context.forward(&input), patch, cloud }
    }

    pub fn update(&self, [source, target]: [&Frame; 2], target_from_source: &Pose, memory: &mut Memory) -> Update {
        let ([count, size, _], device) = (source.patch.1.dims(), source.features.device());
        let geometry = Geometry::new([&source.cloud, &target.cloud], target_from_source, size);
        let pool = |each: Tensor<3>, weights: &Tensor<3>| (each * weights.clone()).sum_dim(1).squeeze_dim::<2>(1);

        // From each point to a patch of the target, and then from a patch of the source to each point.
        let correlations =
            memory.volume.clone().gather(1, indices(geometry.candidates, &device).reshape([count, size]));
        let pairs = vec![tensor(geometry.pairs, [count, size, PAIR], &device), correlations.unsqueeze_dim(2)];
        let pairs = self.pair.forward(Tensor::cat(pairs, 2));
        let attention = shares_of_neighbours(apply(&self.attention, pairs.clone()));
        let offset = pool(tensor(geometry.offsets, [count, size, 3], &device), &attention);
        let own = Tensor::cat(vec![pool(pairs, &attention), (offset.clone() / 4.0).tanh() * 2.0], 1);
        let patch =
            pool(own.clone().select(0, source.patch.0.clone()).reshape([count, size, own.dims()[1]]), &source.patch.1);

        let flow = self.flow.forward(tensor(geometry.flows, [count, FLOW], &device));
        memory.hidden =
            self.recur(Tensor::cat(vec![own, patch, source.context.clone(), flow], 1), memory.hidden.clone());

        // The head gives the shares of the look-up's offset and of the range rate's, and a term of its own.
        let outputs = self.revision.forward(&memory.hidden);
        let radial_share = radial_error_m(target.cloud.stamp.seconds_since(source.cloud.stamp)) / RANGE_ERROR_M;
        let doppler = tensor(geometry.doppler.into_iter().flat_map(|own| [own, 0.0, 0.0]), [count, 3], &device);
        let scaled = |radial: f64| offset.clone() * tensor([radial, 1.0, 1.0], [1, 3], &device);
        let revision = outputs.clone().narrow(1, 0, 3).tanh() * 2.0 * scaled(radial_share)
            + (outputs.clone().narrow(1, 3, 1)).tanh() * 2.0 * doppler.clone()
            + outputs.narrow(1, 4, 3) * 0.1;
        let confidence = sigmoid((self.confidence.forward(&memory.hidden) * 3.0).clamp(-10.0, 10.0));
        Update { places: geometry.places, revision, confidence, evidence: doppler + scaled(0.0) }
    }

    fn recur(&self, motion: Tensor<2>, hidden: Tensor<2>) -> Tensor<2> {
        let width = hidden.dims()[1];
        let (own, carried) = (apply(&self.from_motion, motion), apply(&self.from_hidden, hidden.clone()));
        let part = |all: &Tensor<2>, index: usize| all.clone().narrow(1, index * width, width);
        let [reset, kept] = [0, 1].map(|index| sigmoid(part(&own, index) + part(&carried, index)));
        let candidate = (part(&own, 2) + reset * part(&carried, 2)).tanh();
        candidate.clone() + kept * (hidden - candidate)
    }
}
