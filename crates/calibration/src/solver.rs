//! Small dense least squares by argmin's trust region, with a covariance that does not trust the noise model.

use std::cell::RefCell;

use argmin::core::{
    CostFunction, Error, Executor, Gradient, Hessian, IterState, KV, Problem, Solver, State, TerminationReason,
    TerminationStatus,
};
use argmin::solver::trustregion::{Steihaug, TrustRegion};
use nalgebra::{DMatrix, DVector};

const MAX_ITERATIONS: u64 = 25;
/// Of the finite differences, as a share of each prior's standard deviation.
const STEP: f64 = 1e-6;
/// The squared gradient, in standard deviations, below which there is nothing left to gain.
const SETTLED: f64 = 0.05;
/// Residuals beyond about this many standard deviations count less and less.
const CAUCHY_SIGMAS: f64 = 2.5;

/// Whitened residuals, in blocks whose errors are independent of each other. Their number must not change.
pub(crate) type Blocks = Vec<Vec<f64>>;

pub(crate) struct Solution {
    pub values: Vec<f64>,
    pub covariance: DMatrix<f64>,
}

/// The weight of a residual with this squared norm, for reweighted least squares.
pub(crate) fn weight(squared: f64) -> f64 {
    1.0 / (1.0 + squared / CAUCHY_SIGMAS.powi(2))
}

/// Scales a residual so that its squared norm becomes Cauchy's loss.
pub(crate) fn softening(squared: f64) -> f64 {
    let share = squared / CAUCHY_SIGMAS.powi(2);
    if share < 1e-9 { 1.0 } else { (share.ln_1p() / share).sqrt() }
}

/// The residuals over coordinates y, with values = `start` + `to_values` · y, followed by those of the priors.
struct Squares<'a> {
    blocks: &'a dyn Fn(&[f64]) -> Blocks,
    sigmas: &'a [f64],
    start: DVector<f64>,
    to_values: DMatrix<f64>,
    /// The last place that was linearised, with its residuals and Jacobian.
    linearised: RefCell<(Vec<f64>, DVector<f64>, DMatrix<f64>)>,
}

impl Squares<'_> {
    fn residuals(&self, values: &DVector<f64>) -> DVector<f64> {
        let priors =
            values.iter().zip(self.sigmas).filter(|(_, sigma)| **sigma > 0.0).map(|(value, sigma)| value / sigma);
        Vec::from_iter((self.blocks)(values.as_slice()).into_iter().flatten().chain(priors)).into()
    }

    fn values(&self, at: &[f64]) -> DVector<f64> {
        &self.start + &self.to_values * DVector::from_column_slice(at)
    }

    /// The Jacobian is by the values, with zeros for those that are held.
    fn linearise(&self, values: &DVector<f64>) -> (DVector<f64>, DMatrix<f64>) {
        let residuals = self.residuals(values);
        let mut jacobian = DMatrix::zeros(residuals.len(), values.len());
        for (index, sigma) in self.sigmas.iter().enumerate().filter(|(_, sigma)| **sigma > 0.0) {
            let mut moved = values.clone();
            moved[index] += STEP * sigma;
            jacobian.set_column(index, &((self.residuals(&moved) - &residuals) / (STEP * sigma)));
        }
        (residuals, jacobian)
    }

    fn linearised<T>(&self, at: &[f64], take: impl Fn(&DVector<f64>, &DMatrix<f64>) -> T) -> T {
        if self.linearised.borrow().0 != at {
            let (residuals, jacobian) = self.linearise(&self.values(at));
            self.linearised.replace((at.to_vec(), residuals, jacobian * &self.to_values));
        }
        let (_, residuals, jacobian) = &*self.linearised.borrow();
        take(residuals, jacobian)
    }
}

impl CostFunction for &Squares<'_> {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, at: &Vec<f64>) -> Result<f64, Error> {
        Ok(0.5 * self.residuals(&self.values(at)).norm_squared())
    }
}

impl Gradient for &Squares<'_> {
    type Param = Vec<f64>;
    type Gradient = Vec<f64>;

    fn gradient(&self, at: &Vec<f64>) -> Result<Vec<f64>, Error> {
        Ok(self.linearised(at, |residuals, jacobian| jacobian.tr_mul(residuals).data.into()))
    }
}

impl Hessian for &Squares<'_> {
    type Param = Vec<f64>;
    type Hessian = Vec<Vec<f64>>;

    fn hessian(&self, at: &Vec<f64>) -> Result<Vec<Vec<f64>>, Error> {
        Ok(self.linearised(at, |_, jacobian| {
            jacobian.tr_mul(jacobian).column_iter().map(|column| column.as_slice().to_vec()).collect()
        }))
    }
}

type Iterate = IterState<Vec<f64>, Vec<f64>, (), Vec<Vec<f64>>, (), f64>;

/// argmin's trust region has no end of its own.
struct UntilSettled<S>(S);

impl<O, S: Solver<O, Iterate>> Solver<O, Iterate> for UntilSettled<S> {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn init(&mut self, problem: &mut Problem<O>, state: Iterate) -> Result<(Iterate, Option<KV>), Error> {
        self.0.init(problem, state)
    }

    fn next_iter(&mut self, problem: &mut Problem<O>, state: Iterate) -> Result<(Iterate, Option<KV>), Error> {
        self.0.next_iter(problem, state)
    }

    fn terminate(&mut self, state: &Iterate) -> TerminationStatus {
        match state.get_gradient().is_some_and(|gradient| gradient.iter().map(|own| own * own).sum::<f64>() > SETTLED) {
            true => TerminationStatus::NotTerminated,
            false => TerminationStatus::Terminated(TerminationReason::SolverConverged),
        }
    }
}

/// Each value has a prior about zero with the given standard deviation; 0 holds it.
pub(crate) fn least_squares(blocks: &dyn Fn(&[f64]) -> Blocks, sigmas: &[f64], start: &[f64]) -> Option<Solution> {
    let free = DMatrix::<f64>::identity(sigmas.len(), sigmas.len());
    let free = free.select_columns(&Vec::from_iter((0..sigmas.len()).filter(|index| sigmas[*index] > 0.0)));
    let mut squares = Squares {
        blocks,
        sigmas,
        start: start.to_vec().into(),
        to_values: free.clone(),
        linearised: RefCell::new((Vec::new(), DVector::zeros(0), DMatrix::zeros(0, 0))),
    };

    // In coordinates that make the first Hessian the identity, the trust region is a ball.
    let start = vec![0.0; free.ncols()];
    let (residuals, jacobian) = squares.linearised(&start, |residuals, jacobian| (residuals.clone(), jacobian.clone()));
    let whitening = jacobian.tr_mul(&jacobian).cholesky()?.l().try_inverse()?.transpose();
    let radius = residuals.norm().max(1.0);
    squares.to_values = free * &whitening;
    squares.linearised.replace((start.clone(), residuals, jacobian * whitening));
    let solver = TrustRegion::new(Steihaug::new().with_max_iters(40))
        .with_max_radius(1e3 * radius)
        .ok()?
        .with_radius(radius)
        .ok()?;
    let run =
        Executor::new(&squares, UntilSettled(solver)).configure(|state| state.param(start).max_iters(MAX_ITERATIONS));
    let best = run.ctrlc(false).run().ok()?.state().get_best_param()?.clone();

    // H⁻¹ for the noise that the model knows, and H⁻¹ S H⁻¹ for what makes the blocks' gradients scatter beyond it.
    let values = squares.values(&best);
    let lengths: Vec<usize> = blocks(values.as_slice()).iter().map(Vec::len).collect();
    let covariance = squares.linearised(&best, |residuals, jacobian| {
        let inverse = jacobian.tr_mul(jacobian).cholesky()?.inverse();
        let (mut covariance, mut row) = (inverse.clone(), 0);
        for length in &lengths {
            let step = &inverse * jacobian.rows(row, *length).tr_mul(&residuals.rows(row, *length));
            covariance.ger(1.0, &step, &step, 1.0);
            row += length;
        }
        Some(&squares.to_values * covariance * squares.to_values.transpose())
    })?;
    values
        .iter()
        .chain(&covariance)
        .all(|value| value.is_finite())
        .then(|| Solution { values: values.data.into(), covariance })
}
