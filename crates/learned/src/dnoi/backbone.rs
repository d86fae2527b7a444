//! The dual-stream backbone: geometry at four scales beside features of clusters, then attention over the whole scan.

use burn::module::{Module, Param};
use burn::nn::Linear;
use burn::tensor::activation::sigmoid;
use burn::tensor::{Device, Tensor};

use super::Shape;
use super::cloud::{Cloud, Point, squeezed};
use crate::layers::{Mlp, apply, columns, linear, shares, standardised, tensor, unit_rows, values, zeros};

const RADII_M: [f64; 4] = [1.5, 3.0, 6.0, 12.0];
/// A neighbour's offset and strength.
const GROUPED: usize = 5;
/// A point's position, range and strength.
const OWN: usize = 6;
/// C.
const CLUSTERS: usize = 8;

/// What both backbones read of a cloud.
pub struct Input {
    /// For each scale, [points, neighbours, GROUPED].
    groups: Vec<Tensor<3>>,
    own: Tensor<2>,
    /// [clusters, points]: the mean over the points nearest to each centre.
    centres: Tensor<2>,
}

impl Input {
    pub(super) fn new(cloud: &Cloud, shape: &Shape, device: &Device) -> Self {
        let (points, size) = (&cloud.points, shape.neighbours);
        let around: Vec<_> = points.iter().map(|own| cloud.around(own, 4 * size)).collect();
        let group = |radius: f64| {
            let members = points.iter().zip(&around).flat_map(|(own, near)| {
                let within = near.partition_point(|other| other.0 <= radius * radius);
                (0..size).flat_map(move |slot| {
                    let other = &points[near[slot * within / size].1];
                    let [x, y, z] = (squeezed(&(other.position_radar - own.position_radar)) * (2.0 / radius)).into();
                    [x, y, z, other.strength()[0], other.strength()[1]]
                })
            });
            tensor(members, [points.len(), size, GROUPED], device)
        };
        let own = |point: &Point| {
            let ([x, y, z], [rcs, echoes]) = (point.position_radar.into(), point.strength());
            [x / 40.0, y / 40.0, (z / 4.0).asinh(), (point.position_radar.norm() / 25.0).ln(), rcs, echoes]
        };
        let means = farthest_points(points).into_iter().flat_map(|centre| {
            let mut row = vec![0.0; points.len()];
            around[centre].iter().take(size).for_each(|(_, index)| row[*index] = (size as f64).recip());
            row
        });
        Self {
            groups: RADII_M.map(group).into(),
            own: tensor(points.iter().flat_map(own), [points.len(), OWN], device),
            centres: tensor(means, [CLUSTERS, points.len()], device),
        }
    }
}

fn farthest_points(points: &[Point]) -> [usize; CLUSTERS] {
    let mut gaps = vec![f64::INFINITY; points.len()];
    std::array::from_fn(|_| {
        let next = (0..points.len()).max_by(|a, b| gaps[*a].total_cmp(&gaps[*b])).unwrap_or(0);
        for (gap, own) in gaps.iter_mut().zip(points) {
            *gap = gap.min((own.position_radar - points[next].position_radar).norm());
        }
        next
    })
}

#[derive(Module, Debug)]
pub struct Backbone {
    scales: Vec<Mlp>,
    point_net: Mlp,
    /// α − 1 and β.
    similarity: Param<Tensor<2>>,
    joined: Linear,
    query: Linear,
    key: Linear,
    value: Linear,
    attended: Linear,
}

impl Backbone {
    pub(super) fn new(Shape { width, .. }: &Shape) -> Self {
        let square = || linear(*width, *width);
        Self {
            scales: RADII_M.iter().map(|_| Mlp::new(&[GROUPED, width / 2, width / 2])).collect(),
            point_net: Mlp::new(&[OWN, *width, *width]),
            similarity: zeros([1, 2]),
            joined: linear(3 * width, *width),
            query: square(),
            key: square(),
            value: square(),
            attended: square(),
        }
    }

    /// [points, width].
    pub fn forward(&self, input: &Input) -> Tensor<2> {
        let scale = |(mlp, group): (&Mlp, &Tensor<3>)| mlp.forward(group.clone()).max_dim(1).squeeze_dim::<2>(1);
        let streams = self.scales.iter().zip(&input.groups).map(scale).chain([self.class_aware(input)]);
        let joint = apply(&self.joined, Tensor::cat(streams.collect(), 1));
        let [query, key, value] = [&self.query, &self.key, &self.value].map(|own| apply(own, joint.clone()));
        let attention = shares((query / (joint.dims()[1] as f64).sqrt()).matmul(key.transpose()));
        standardised(joint + apply(&self.attended, attention.matmul(value)))
    }

    /// Each point joins the centre that it is most like, and gets a share of that cluster's feature: equations 1 and 2.
    fn class_aware(&self, input: &Input) -> Tensor<2> {
        let own = self.point_net.forward(input.own.clone());
        let centres = input.centres.clone().matmul(own.clone());
        let cosines = unit_rows(own.clone()).matmul(unit_rows(centres.clone()).transpose());
        let plain = values(cosines.clone());
        let is_member = plain.chunks(CLUSTERS).flat_map(|row| {
            let best = (0..CLUSTERS).max_by(|a, b| row[*a].total_cmp(&row[*b]));
            (0..CLUSTERS).map(move |cluster| f64::from(u8::from(Some(cluster) == best)))
        });
        let (is_member, [alpha, beta]) =
            (tensor(is_member, cosines.dims(), &own.device()), columns(&self.similarity.val()));
        let weights = sigmoid(cosines * (alpha + 1.0) + beta) * is_member;
        let by_cluster = weights.clone().transpose();
        let gathered = (centres + by_cluster.clone().matmul(own.clone())) / (by_cluster.sum_dim(1) + 1.0);
        own + weights.matmul(gathered)
    }
}
