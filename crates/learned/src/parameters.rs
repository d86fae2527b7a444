//! A network's parameters as plain numbers, which can be saved, stepped and sent between threads.

use std::collections::BTreeMap;

use burn::module::{Module, ModuleMapper, ModuleVisitor, Param};
use burn::tensor::{Device, Tensor, TensorData};
use rand::RngExt;
use serde::{Deserialize, Serialize};

use crate::layers::{Random, values};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Array {
    pub shape: Vec<usize>,
    pub values: Vec<f32>,
}

/// By the path of fields that leads to each, as in `points.encoder.0.weight`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Parameters(pub BTreeMap<String, Array>);

/// A layer under a field of this name starts near zero, so that what it corrects starts uncorrected.
const OUTPUT: &str = "output";

impl Parameters {
    pub fn of(network: &impl Module) -> Self {
        Self::collect(network, None)
    }

    /// The gradient of a loss with respect to each parameter of the network that computed it.
    pub fn gradients(network: &impl Module, loss: &Tensor<1>) -> Self {
        Self::collect(network, Some(loss.backward()))
    }

    fn collect(network: &impl Module, gradients: Option<burn::tensor::Gradients>) -> Self {
        let mut collector = Collector { path: Vec::new(), gradients, found: Self::default() };
        network.visit(&mut collector);
        collector.found
    }

    /// He's initialisation, with zero biases.
    pub fn randomised(mut self, random: &mut Random) -> Self {
        for (name, Array { shape, values }) in self.0.iter_mut().filter(|(name, _)| name.ends_with("weight")) {
            let gain = if name.contains(OUTPUT) { 0.02 } else { 1.0 };
            let reach = gain * (4.0 / shape[shape.len() - 2] as f32).sqrt();
            values.fill_with(|| random.random_range(-reach..reach));
        }
        self
    }

    /// The first parameter that one of the two lacks or has in another shape.
    pub fn first_misfit<'a>(&'a self, other: &'a Self) -> Option<&'a String> {
        let shape = |own: &'a Self, name: &String| own.0.get(name).map(|array| &array.shape);
        self.0.keys().chain(other.0.keys()).find(|name| shape(self, name) != shape(other, name))
    }

    /// The network with these values, which must fit it.
    pub fn fill<M: Module>(&self, network: M, device: &Device) -> M {
        network.map(&mut Filler { path: Vec::new(), parameters: self, device })
    }

    pub fn values(&self) -> impl Iterator<Item = &f32> {
        self.0.values().flat_map(|array| &array.values)
    }

    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut f32> {
        self.0.values_mut().flat_map(|array| &mut array.values)
    }
}

struct Collector {
    path: Vec<String>,
    gradients: Option<burn::tensor::Gradients>,
    found: Parameters,
}

impl ModuleVisitor for Collector {
    fn enter_module(&mut self, name: &str, _: &str) {
        self.path.push(name.into());
    }

    fn exit_module(&mut self, _: &str, _: &str) {
        self.path.pop();
    }

    fn visit_float<const D: usize>(&mut self, parameter: &Param<Tensor<D>>) {
        let own = parameter.val();
        let shape = own.dims().to_vec();
        let values = match &self.gradients {
            Some(gradients) => own.grad(gradients).map_or_else(|| vec![0.0; shape.iter().product()], values),
            None => values(own),
        };
        self.found.0.insert(self.path.join("."), Array { shape, values });
    }
}

struct Filler<'a> {
    path: Vec<String>,
    parameters: &'a Parameters,
    device: &'a Device,
}

impl ModuleMapper for Filler<'_> {
    fn enter_module(&mut self, name: &str, _: &str) {
        self.path.push(name.into());
    }

    fn exit_module(&mut self, _: &str, _: &str) {
        self.path.pop();
    }

    fn map_float<const D: usize>(&mut self, _: Param<Tensor<D>>) -> Param<Tensor<D>> {
        let Array { shape, values } = self.parameters.0[&self.path.join(".")].clone();
        Param::from_tensor(Tensor::from_data(TensorData::new(values, shape), self.device))
    }
}

/// Asserts, by finite differences, that a loss changes along the gradient of each parameter as that gradient says.
#[cfg(test)]
pub fn assert_gradients<M: Module>(
    network: &M,
    random: &mut Random,
    is_checked: impl Fn(&str) -> bool,
    loss: impl Fn(&M, &Device) -> Tensor<1>,
) {
    let (mut parameters, device) = (Parameters::of(network).randomised(random), Device::flex().autodiff());
    parameters.values_mut().for_each(|value| *value += random.random_range(-0.1..0.1));
    let tracked = parameters.fill(network.clone(), &device);
    let gradients = Parameters::gradients(&tracked, &loss(&tracked, &device));
    for (name, gradient) in gradients.0.iter().filter(|(name, _)| is_checked(name)) {
        let size = gradient.values.iter().map(|value| value * value).sum::<f32>().sqrt();
        let at = |step: f32| {
            let mut moved = parameters.clone();
            let own = moved.0.get_mut(name).unwrap().values.iter_mut().zip(&gradient.values);
            own.for_each(|(value, slope)| *value += step * slope / size);
            values(loss(&moved.fill(network.clone(), &device), &device))[0]
        };
        // No one step suits every layer, between rounding and the kinks of ReLU.
        let slopes = [1e-1, 3e-2, 1e-2, 3e-3, 1e-3].map(|step| (at(step) - at(-step)) / (2.0 * step));
        // Some gradients are zero, as that of a bias before a softmax.
        assert!(slopes.iter().any(|slope| (slope - size).abs() < 0.03 * size + 1e-6), "{name}: {size} and {slopes:?}");
    }
}

#[cfg(test)]
pub fn assert_gradients_reach_every_weight(network: &impl Module, loss: &Tensor<1>) {
    for (name, gradient) in Parameters::gradients(network, loss).0.iter().filter(|own| own.0.ends_with("weight")) {
        let size: f32 = gradient.values.iter().map(|value| value.abs()).sum();
        assert!(size > 0.0 && size.is_finite(), "{name}");
    }
}
