//! The U-Net, and the key points, weights and descriptors that it finds in a picture.

use burn::module::{Module, Param};
use burn::nn::Linear;
use burn::tensor::activation::relu;
use burn::tensor::module::{conv2d, interpolate, max_pool2d};
use burn::tensor::ops::{ConvOptions, InterpolateMode, InterpolateOptions, MaxPoolOptions};
use burn::tensor::{Device, Tensor};

use super::Shape;
use super::picture::Picture;
use crate::layers::{Mlp, apply, columns, indices, linear, shares, standardised, tensor, unit_rows, values, zeros};

/// The channels of the small size's decoder and heads.
const SMALL_WIDTH: usize = 8;
/// Raises the variance of `Parameters::randomised` to He's for a ReLU.
const HE_GAIN: f64 = 1.22;

/// 3 × 3, with a ReLU.
#[derive(Module, Debug)]
struct Convolution {
    weight: Param<Tensor<2>>,
    bias: Param<Tensor<1>>,
    /// Less one. With it, each channel is normalised over the picture: batch normalisation of a batch of one.
    gain: Option<Param<Tensor<1>>>,
}

impl Convolution {
    fn forward(&self, input: Tensor<4>) -> Tensor<4> {
        let ([_, inputs, rows, columns], [_, outputs]) = (input.dims(), self.weight.dims());
        let kernel = (self.weight.val().transpose() * HE_GAIN).reshape([outputs, inputs, 3, 3]);
        let options = ConvOptions::new([1, 1], [1, 1], [1, 1], 1);
        let Some(gain) = &self.gain else { return relu(conv2d(input, kernel, Some(self.bias.val()), options)) };
        let flat = standardised(conv2d(input, kernel, None, options).reshape([outputs, rows * columns]));
        let scaled = flat * (gain.val() + 1.0).reshape([outputs, 1]) + self.bias.val().reshape([outputs, 1]);
        relu(scaled).reshape([1, outputs, rows, columns])
    }
}

type Block = Vec<Convolution>;

fn block(widths: &[usize], shape: &Shape) -> Block {
    let convolution = |pair: &[usize]| Convolution {
        weight: zeros([9 * pair[0], pair[1]]),
        bias: zeros([pair[1]]),
        gain: shape.is_full.then(|| zeros([pair[1]])),
    };
    widths.windows(2).map(convolution).collect()
}

fn through(block: &Block, input: Tensor<4>) -> Tensor<4> {
    block.iter().fold(input, |own, convolution| convolution.forward(own))
}

/// From the coarsest level up. The small size stops one level short, and its heads see the finest level instead.
fn decoder(shape: &Shape) -> Vec<Block> {
    let (widths, mut below) = (shape.widths, shape.widths[shape.widths.len() - 1]);
    let level = |width: &usize| {
        let own = if shape.is_full { vec![below + width, *width, *width] } else { vec![below + width, SMALL_WIDTH] };
        below = own[1];
        block(&own, shape)
    };
    widths[usize::from(!shape.is_full)..widths.len() - 1].iter().rev().map(level).collect()
}

fn decode(decoder: &[Block], levels: &[Tensor<4>]) -> Tensor<4> {
    let skips = levels.iter().rev().skip(1);
    decoder.iter().zip(skips).fold(levels[levels.len() - 1].clone(), |below, (block, skip)| {
        let options = InterpolateOptions::new(InterpolateMode::Bilinear).with_align_corners(false);
        let raised = interpolate(below, options.with_output_size([skip.dims()[2]; 2]));
        through(block, Tensor::cat(vec![raised, skip.clone()], 1))
    })
}

/// One level's channels, a row for each of its pixels.
struct Layer {
    rows: Tensor<2>,
    side: usize,
    stride: f64,
}

impl Layer {
    fn new(level: &Tensor<4>, picture: &Picture) -> Self {
        let [_, channels, side, _] = level.dims();
        let rows = level.clone().reshape([channels, side * side]).transpose();
        Self { rows, side, stride: (picture.side / side) as f64 }
    }

    /// Bilinearly at places in the picture, with a gradient to them too.
    fn sample(&self, places: &Tensor<2>) -> Tensor<2> {
        let (device, [count, _]) = (places.device(), places.dims());
        let own = ((places.clone() + 0.5) / self.stride - 0.5).clamp(0.0, self.side as f64 - 1.001);
        let corners: Vec<usize> = values(own.clone()).into_iter().map(|value| value as usize).collect();
        let [u, v] = columns(&(own - tensor(corners.iter().map(|value| *value as f64), [count, 2], &device)));
        let firsts = || corners.chunks(2).map(|corner| corner[1] * self.side + corner[0]);
        let all = [0, 1, self.side, self.side + 1].into_iter().flat_map(|step| firsts().map(move |own| own + step));
        let (left, above) = (-u.clone() + 1.0, -v.clone() + 1.0);
        let weights = Tensor::cat(vec![left.clone() * above.clone(), u.clone() * above, left * v.clone(), u * v], 0);
        let (picked, channels) = (self.rows.clone().select(0, indices(all, &device)), self.rows.dims()[1]);
        (picked * weights).reshape([4, count * channels]).sum_dim(0).reshape([count, channels])
    }
}

#[derive(Module, Debug)]
struct Head {
    hidden: Mlp,
    output: Linear,
}

impl Head {
    fn new(shape: &Shape, outputs: usize) -> Self {
        let widths = if shape.is_full { vec![shape.widths[0]] } else { vec![SMALL_WIDTH + shape.widths[0], 16] };
        Self { hidden: Mlp::new(&widths), output: linear(widths[widths.len() - 1], outputs) }
    }

    fn forward(&self, decoded: &Layer, places: &Tensor<2>, finest: &Tensor<2>) -> Tensor<2> {
        let own = decoded.sample(places);
        let input = if decoded.stride > 1.0 { Tensor::cat(vec![own, finest.clone()], 1) } else { own };
        apply(&self.output, self.hidden.forward(input))
    }
}

/// Places are in pixels, and descriptors have unit length.
pub struct Features {
    pub picture: Picture,
    pub key_points: Tensor<2>,
    /// d₁, d₂ and d₃ of each key point's weight, in m⁻²: L diag(exp d₁, exp d₂) Lᵀ, with d₃ below L's diagonal.
    pub weight_scores: Tensor<2>,
    pub descriptors: Tensor<2>,
    pub lit_places: Tensor<2>,
    pub lit_descriptors: Tensor<2>,
}

#[derive(Module, Debug)]
pub struct UNet {
    encoder: Vec<Block>,
    /// For the detector and for the weights, or one for both.
    decoders: Vec<Vec<Block>>,
    detector: Head,
    weigher: Head,
}

impl UNet {
    pub fn new(shape: &Shape) -> Self {
        let inputs = [1].iter().chain(shape.widths);
        Self {
            encoder: inputs.zip(shape.widths).map(|(input, own)| block(&[*input, *own, *own], shape)).collect(),
            decoders: (0..=usize::from(shape.is_full)).map(|_| decoder(shape)).collect(),
            detector: Head::new(shape, 1),
            weigher: Head::new(shape, 3),
        }
    }

    /// `None` if the picture has no cell that is lit enough.
    pub fn forward(&self, picture: Picture, device: &Device) -> Option<Features> {
        let most_in_cell = picture.cells.iter().map(Vec::len).max()?;
        let levels = self.encode(&picture, device);
        let layers: Vec<Layer> = levels.iter().map(|level| Layer::new(level, &picture)).collect();
        let decoded: Vec<Layer> = self.decoders.iter().map(|own| Layer::new(&decode(own, &levels), &picture)).collect();
        let descriptors = |places: &Tensor<2>, finest: Tensor<2>| {
            let coarser = layers[1..].iter().map(|layer| layer.sample(places));
            Tensor::cat(std::iter::once(finest).chain(coarser).collect(), 1)
        };

        let lit_places = tensor(picture.lit_places().flat_map(<[f64; 2]>::from), [picture.lit.len(), 2], device);
        let lit_finest = layers[0].rows.clone().select(0, indices(picture.lit.iter().copied(), device));
        let scores = self.detector.forward(&decoded[0], &lit_places, &lit_finest);
        let key_points = spatial_softmax(&picture, most_in_cell, scores, &lit_places);

        let finest = layers[0].sample(&key_points);
        let one_pixel = -2.0 * picture.pixel_m.ln();
        let weight_scores = self.weigher.forward(&decoded[decoded.len() - 1], &key_points, &finest).clamp(-6.0, 6.0)
            + tensor([one_pixel, one_pixel, 0.0], [1, 3], device);
        // What all have in common would make any two alike, and leave an untrained network no match to learn from.
        let lit_descriptors = descriptors(&lit_places, lit_finest);
        let usual = lit_descriptors.clone().mean_dim(0);
        Some(Features {
            descriptors: unit_rows(descriptors(&key_points, finest) - usual.clone()),
            lit_descriptors: unit_rows(lit_descriptors - usual),
            picture,
            key_points,
            weight_scores,
            lit_places,
        })
    }

    fn encode(&self, picture: &Picture, device: &Device) -> Vec<Tensor<4>> {
        let input =
            tensor(picture.values.iter().map(|own| f64::from(*own)), [1, 1, picture.side, picture.side], device);
        let mut levels = vec![through(&self.encoder[0], input)];
        for block in &self.encoder[1..] {
            let pooled = max_pool2d(levels[levels.len() - 1].clone(), MaxPoolOptions::new([2, 2]).with_stride([2, 2]));
            levels.push(through(block, pooled));
        }
        levels
    }
}

/// In each cell, the mean place of the lit pixels by the softmax of their scores.
fn spatial_softmax(picture: &Picture, most_in_cell: usize, scores: Tensor<2>, lit_places: &Tensor<2>) -> Tensor<2> {
    let (device, shape) = (scores.device(), [picture.cells.len(), most_in_cell]);
    let slots = || picture.cells.iter().flat_map(|cell| (0..most_in_cell).map(|slot| cell.get(slot).copied()));
    let members = indices(slots().map(|own| own.unwrap_or(0)), &device);
    let padding = tensor(slots().map(|own| if own.is_some() { 0.0 } else { -1e4 }), shape, &device);
    let shares = shares(scores.select(0, members.clone()).reshape(shape) * 8.0 + padding);
    let means = columns::<2, 2>(&lit_places.clone().select(0, members)).map(|own| own.reshape(shape) * shares.clone());
    Tensor::cat(means.map(|own| own.sum_dim(1)).into(), 1)
}
