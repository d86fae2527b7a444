//! The layers and tensor helpers that the networks share.

use burn::module::{Module, Param};
use burn::nn::{Initializer, Linear, LinearConfig};
use burn::tensor::activation::{relu, sigmoid};
use burn::tensor::{Device, Int, Tensor, TensorData};

pub type Random = rand::rngs::Xoshiro256PlusPlus;

pub fn tensor<const D: usize>(values: impl IntoIterator<Item = f64>, shape: [usize; D], device: &Device) -> Tensor<D> {
    let values: Vec<f32> = values.into_iter().map(|value| value as f32).collect();
    Tensor::from_data(TensorData::new(values, shape), device)
}

pub fn values<const D: usize>(tensor: Tensor<D>) -> Vec<f32> {
    tensor.into_data().iter().collect()
}

pub fn indices(indices: impl IntoIterator<Item = usize>, device: &Device) -> Tensor<1, Int> {
    let indices: Vec<i32> = indices.into_iter().map(|index| index as i32).collect();
    let shape = [indices.len()];
    Tensor::from_data(TensorData::new(indices, shape), device)
}

/// A loss whose gradient is zero.
pub fn constant_loss(loss: f64, device: &Device) -> Tensor<1> {
    let own = tensor([0.0], [1], device);
    (if device.is_autodiff() { own.require_grad() } else { own }) + loss
}

/// The softmax of each row, with no share so small that its arithmetic turns slow.
pub fn shares(scores: Tensor<2>) -> Tensor<2> {
    let (plain, [rows, length]) = (values(scores.clone()), scores.dims());
    let peaks = plain.chunks(length).map(|row| f64::from(row.iter().copied().fold(f32::MIN, f32::max)));
    let powers = (scores.clone() - tensor(peaks, [rows, 1], &scores.device())).clamp_min(-30.0).exp();
    powers.clone() * powers.sum_dim(1).recip()
}

/// Each row with length 1.
pub fn unit_rows(rows: Tensor<2>) -> Tensor<2> {
    rows.clone() * ((rows.clone() * rows).sum_dim(1) + 1e-6).sqrt().recip()
}

/// Each row with mean 0 and variance 1.
pub fn standardised(rows: Tensor<2>) -> Tensor<2> {
    let length = rows.dims()[1] as f64;
    unit_rows(rows.clone() - rows.mean_dim(1)) * length.sqrt()
}

/// The slices along the last dimension.
pub fn columns<const D: usize, const N: usize>(tensor: &Tensor<D>) -> [Tensor<D>; N] {
    std::array::from_fn(|index| tensor.clone().narrow(D - 1, index, 1))
}

/// Quadratic up to 1 and linear beyond.
pub fn huber<const D: usize>(error: Tensor<D>) -> Tensor<D> {
    let size = error.abs();
    let inner = size.clone().clamp_max(1.0);
    inner.clone() * (size - inner * 0.5)
}

/// Symmetric 2 × 2 matrices, by their elements.
pub struct Symmetric<const D: usize> {
    pub xx: Tensor<D>,
    pub xy: Tensor<D>,
    pub yy: Tensor<D>,
}

impl<const D: usize> Symmetric<D> {
    /// Of the matrices plus `ridge` times the identity. They must be positive semi-definite.
    pub fn inverse(self, ridge: f64) -> Self {
        // Rounding could make the determinant of a singular matrix negative.
        let (xx, yy) = (self.xx * 1.00001 + ridge, self.yy * 1.00001 + ridge);
        let scale = (xx.clone() * yy.clone() - self.xy.clone().square()).recip();
        Self { xx: yy * scale.clone(), xy: -self.xy * scale.clone(), yy: xx * scale }
    }

    pub fn times(&self, [x, y]: [Tensor<D>; 2]) -> [Tensor<D>; 2] {
        [self.xx.clone() * x.clone() + self.xy.clone() * y.clone(), self.xy.clone() * x + self.yy.clone() * y]
    }
}

/// All zeros, until `Parameters` fills it.
pub fn linear(inputs: usize, outputs: usize) -> Linear {
    LinearConfig::new(inputs, outputs).with_initializer(Initializer::Zeros).init(&Device::flex())
}

pub fn zeros<const D: usize>(shape: [usize; D]) -> Param<Tensor<D>> {
    Param::from_tensor(Tensor::zeros(shape, &Device::flex()))
}

/// As one matrix product, whatever the leading dimensions.
pub fn apply<const D: usize>(layer: &Linear, input: Tensor<D>) -> Tensor<D> {
    let mut shape = input.dims();
    let output = layer.forward(input.reshape([shape[..D - 1].iter().product(), shape[D - 1]]));
    shape[D - 1] = output.dims()[1];
    output.reshape(shape)
}

/// Linear layers along the last dimension, each with a ReLU.
#[derive(Module, Debug)]
pub struct Mlp {
    layers: Vec<Linear>,
}

impl Mlp {
    pub fn new(widths: &[usize]) -> Self {
        Self { layers: widths.windows(2).map(|pair| linear(pair[0], pair[1])).collect() }
    }

    pub fn forward<const D: usize>(&self, input: Tensor<D>) -> Tensor<D> {
        self.layers.iter().fold(input, |own, layer| relu(apply(layer, own)))
    }
}

/// One hidden layer, and an output that starts near zero.
#[derive(Module, Debug)]
pub struct Head {
    hidden: Mlp,
    output: Linear,
}

impl Head {
    pub fn new(inputs: usize, outputs: usize) -> Self {
        Self { hidden: Mlp::new(&[inputs, 16]), output: linear(16, outputs) }
    }

    pub fn forward<const D: usize>(&self, input: &Tensor<D>) -> Tensor<D> {
        apply(&self.output, self.hidden.forward(input.clone()))
    }
}

/// A bidirectional GRU that steps both directions in one batch. That takes a quarter of the operations of burn's, and
/// at this size their number sets the time.
#[derive(Module, Debug)]
pub struct BiGru {
    /// To the reset, update and candidate terms of the forward direction, and then of the backward one.
    input: Linear,
    hidden_weight: Param<Tensor<3>>,
}

impl BiGru {
    pub fn new(inputs: usize, width: usize) -> Self {
        Self { input: linear(inputs, 6 * width), hidden_weight: zeros([2, width, 3 * width]) }
    }

    /// From [batch, steps, inputs] to [batch, steps, 2 × width].
    pub fn forward(&self, input: Tensor<3>) -> Tensor<3> {
        let ([batch, steps, _], weight) = (input.dims(), self.hidden_weight.val());
        let width = weight.dims()[1];
        let terms = apply(&self.input, input.swap_dims(0, 1));
        let [ahead, back] = [0, 1].map(|direction| terms.clone().narrow(2, 3 * width * direction, 3 * width));
        let terms: Tensor<4> = Tensor::stack(vec![ahead, back.flip([0])], 1);

        let mut state = Tensor::zeros([2, batch, width], &weight.device());
        // In two rounds, as the gradient of each slice is as large as what it was cut from.
        let each_step = terms.chunk(steps.isqrt(), 0).into_iter().flat_map(|chunk| chunk.iter_dim(0));
        let states = each_step.map(|own| {
            let (own, carried) = (own.squeeze_dim::<3>(0), state.clone().matmul(weight.clone()));
            let gates = sigmoid((own.clone() + carried.clone()).narrow(2, 0, 2 * width));
            let (reset, update) = (gates.clone().narrow(2, 0, width), gates.narrow(2, width, width));
            let candidate = (own.narrow(2, 2 * width, width) + reset * carried.narrow(2, 2 * width, width)).tanh();
            state = candidate.clone() + update * (state.clone() - candidate);
            state.clone()
        });
        let states: Tensor<4> = Tensor::stack(states.collect(), 2);
        let [ahead, back] = [0, 1].map(|direction| states.clone().narrow(0, direction, 1).squeeze_dim::<3>(0));
        Tensor::cat(vec![ahead, back.flip([1])], 2)
    }
}
