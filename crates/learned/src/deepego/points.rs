//! Module A: a weight for each point of one scan, and the radar's velocity by least squares on the K largest.

use burn::module::Module;
use burn::nn::Linear;
use burn::tensor::activation::{relu, sigmoid};
use burn::tensor::{Device, Tensor};

use super::Vec2;
use super::cloud::{Cloud, Point};
use crate::layers::{Mlp, Symmetric, apply, columns, linear, tensor, values};

/// K.
const MOST_USED: usize = 224;
/// Bearing, range rate, range and RCS, which pass the T-net.
const RAW: usize = 5;
const CLUES: usize = 10;
/// The radar's code, and what is known of the scan as a whole.
const CONTEXT: usize = 11;
const WIDTH: usize = 32;
/// Holds the solution at the anchor in a direction that no point measures.
const RIDGE: f64 = 1e-3;

/// A scan, with the radar's velocity that the scans before it lead one to expect.
pub struct Guided<'a> {
    pub cloud: &'a Cloud,
    guide: Option<Vec2>,
    /// The fit nearest to the guide, or else the elected one. The least squares solve for a step from it.
    pub anchor: Vec2,
}

impl<'a> Guided<'a> {
    pub fn new(cloud: &'a Cloud, guide: Option<Vec2>) -> Self {
        Self { cloud, guide, anchor: guide.map_or(cloud.elected, |guide| cloud.refined(&guide)) }
    }

    fn raw(point: &Point) -> [f64; RAW] {
        let (rate, rcs) = ((point.range_rate / 10.0).asinh(), (point.rcs_db / 10.0).asinh());
        [point.bearing.x, point.bearing.y, rate, (point.range / 25.0).ln(), rcs]
    }

    fn clues(&self, point: &Point) -> [f64; CLUES] {
        let near = |residual: f64, width: f64| 2.0 / (1.0 + (residual / width).powi(2)) - 0.5;
        let [anchored, elected] = [self.anchor, self.cloud.elected].map(|velocity| point.residual(&velocity));
        let guided = self.guide.map_or(f64::INFINITY, |guide| point.residual(&guide));
        // An error in azimuth spoils the range rate by this much a radian.
        let across = point.bearing.perp(&self.anchor).abs();
        [
            near(anchored, 0.1),
            near(anchored, 0.4),
            anchored / (anchored.abs() + 0.2),
            near(elected, 0.1),
            near(elected, 0.4),
            near(guided, 0.2),
            near(guided, 1.0),
            (across / 5.0).asinh(),
            point.bearing.dot(&self.cloud.mount.facing),
            point.vote,
        ]
    }

    fn context(&self) -> impl Iterator<Item = f64> {
        let Self { cloud, guide, anchor } = self;
        let gap = |velocity: &Vec2| guide.map_or(0.0, |guide| (3.0 * (guide - velocity).norm()).asinh() / 2.0);
        let rest = [
            f64::from(u8::from(guide.is_some())),
            3.0 * cloud.support(anchor),
            3.0 * cloud.support(&cloud.elected),
            gap(anchor),
            gap(&cloud.elected),
            (anchor.norm() / 10.0).asinh(),
            ((1.0 + cloud.points.len() as f64) / 60.0).ln(),
        ];
        cloud.mount.code().into_iter().chain(rest)
    }
}

/// Scans as tensors of [scans, points, …]. A short scan is filled up with its own points again, which changes no maximum.
pub struct Batch {
    pub counts: Vec<usize>,
    raw: Tensor<3>,
    clues: Tensor<3>,
    context: Tensor<3>,
    /// Each point's terms of the normal equations: bx², bx by, by², −bx r and −by r, with r the residual at the anchor.
    terms: Tensor<3>,
}

impl Batch {
    /// No scan may be empty.
    pub fn new(scans: &[Guided], device: &Device) -> Self {
        let counts: Vec<usize> = scans.iter().map(|scan| scan.cloud.points.len()).collect();
        let (size, length) = (scans.len(), counts.iter().copied().max().unwrap_or(0));
        let points = || {
            scans.iter().flat_map(|scan| scan.cloud.points.iter().cycle().take(length).map(move |point| (scan, point)))
        };
        let terms = |(scan, point): (&Guided, &Point)| {
            let ([x, y], residual) = (point.bearing.into(), point.residual(&scan.anchor));
            [x * x, x * y, y * y, -x * residual, -y * residual]
        };
        Self {
            raw: tensor(points().flat_map(|(_, point)| Guided::raw(point)), [size, length, RAW], device),
            clues: tensor(points().flat_map(|(scan, point)| scan.clues(point)), [size, length, CLUES], device),
            context: tensor(scans.iter().flat_map(Guided::context), [size, 1, CONTEXT], device),
            terms: tensor(points().flat_map(terms), [size, length, 5], device),
            counts,
        }
    }

    /// 1 for the K largest weights of each scan's own points, and 0 for the rest.
    fn largest(&self, weights: &Tensor<3>) -> Tensor<3> {
        let (all, shape) = (values(weights.clone()), weights.dims());
        let marks = all.chunks(shape[1]).zip(&self.counts).flat_map(|(own, &count)| {
            let mut order: Vec<usize> = (0..count).collect();
            if count > MOST_USED {
                order.select_nth_unstable_by(MOST_USED, |a, b| own[*b].total_cmp(&own[*a]));
            }
            let mut marks = vec![0.0; own.len()];
            order.into_iter().take(MOST_USED).for_each(|index| marks[index] = 1.0);
            marks
        });
        tensor(marks, shape, &weights.device())
    }
}

pub struct Fit {
    /// [scans, 1, points]; 0 for a point that is not among the K largest.
    pub weights: Tensor<3>,
    pub is_used: Tensor<3>,
    /// From the anchor: [scans, 1, 2].
    pub step: Tensor<3>,
}

#[derive(Module, Debug)]
pub struct PointNetwork {
    t_net_encoder: Mlp,
    t_net_decoder: Mlp,
    t_net_output: Linear,
    from_point: Linear,
    from_context: Linear,
    encoder: Mlp,
    from_local: Linear,
    from_global: Linear,
    decoder: Mlp,
    output: Linear,
}

impl PointNetwork {
    pub fn new() -> Self {
        Self {
            t_net_encoder: Mlp::new(&[RAW, 8, 8, 16]),
            t_net_decoder: Mlp::new(&[16, 16, 16]),
            t_net_output: linear(16, RAW * RAW),
            from_point: linear(RAW + CLUES, WIDTH),
            from_context: linear(CONTEXT, WIDTH),
            encoder: Mlp::new(&[WIDTH, WIDTH]),
            from_local: linear(WIDTH, WIDTH),
            from_global: linear(WIDTH + CONTEXT, WIDTH),
            decoder: Mlp::new(&[WIDTH, 16]),
            output: linear(16, 1),
        }
    }

    pub fn forward(&self, batch: &Batch) -> Fit {
        let [size, length, _] = batch.raw.dims();
        let shape = self.t_net_decoder.forward(self.t_net_encoder.forward(batch.raw.clone()).max_dim(1));
        let transform = apply(&self.t_net_output, shape).reshape([size, RAW, RAW]);
        let aligned = batch.raw.clone() + batch.raw.clone().matmul(transform);

        // The sum of two layers is one layer on both inputs, without a copy of the scan's features for each point.
        let own = apply(&self.from_point, Tensor::cat(vec![aligned, batch.clues.clone()], 2));
        let local = relu(own + apply(&self.from_context, batch.context.clone()));
        let global = Tensor::cat(vec![self.encoder.forward(local.clone()).max_dim(1), batch.context.clone()], 2);
        let joined = relu(apply(&self.from_local, local) + apply(&self.from_global, global));
        let weights = sigmoid(apply(&self.output, self.decoder.forward(joined)));

        let is_used = batch.largest(&weights).reshape([size, 1, length]);
        let weights = weights.reshape([size, 1, length]) * is_used.clone();
        let [xx, xy, yy, x, y] = columns(&weights.clone().matmul(batch.terms.clone()));
        let step = Tensor::cat(Symmetric { xx, xy, yy }.inverse(RIDGE).times([x, y]).into(), 2);
        Fit { weights, is_used, step }
    }
}
