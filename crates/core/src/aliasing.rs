//! Doppler that wraps around: the radar reports ṙ + k · span, for the whole k that brings it nearest to zero.

use crate::doppler::Ray;
use crate::{Mat3, Vec3};

const MAX_VOTERS: usize = 100;
/// The search goes this many spans each way, in so many steps a span.
const SPANS: i32 = 4;
const STEPS: i32 = 8;

fn wrapped(residual: f64, span: f64) -> f64 {
    residual - span * (residual / span).round()
}

fn voters(rays: &[Ray]) -> impl ExactSizeIterator<Item = &Ray> {
    crate::numeric::thinned(rays, MAX_VOTERS)
}

/// Moves each range rate by whole spans, to lie nearest to that of a fixed target.
pub fn unwrap(rays: &mut [Ray], span: f64, velocity_radar: &Vec3) {
    rays.iter_mut().for_each(|ray| ray.range_rate -= span * (ray.residual(velocity_radar) / span).round());
}

/// From 0 to 1: how well the rays fit a velocity to within `width`, give or take whole spans.
pub fn agreement(rays: &[Ray], span: f64, velocity_radar: &Vec3, width: f64) -> f64 {
    let vote = |ray: &Ray| (1.0 - (wrapped(ray.residual(velocity_radar), span) / width).powi(2)).max(0.0);
    voters(rays).map(vote).sum::<f64>() / voters(rays).len().max(1) as f64
}

/// The velocity that the rays fit best, with no first guess.
pub fn search(rays: &[Ray], span: f64) -> Vec3 {
    let side = || (-SPANS * STEPS..=SPANS * STEPS).map(|step| f64::from(step) * span / f64::from(STEPS));
    // A narrow beam fits a span more or less about as well, and then the slower is the likelier.
    let merit =
        |velocity: Vec3| (agreement(rays, span, &velocity, span / 6.0) - 0.01 * velocity.norm() / span, velocity);
    let grid = side().flat_map(|x| side().map(move |y| Vec3::new(x, y, 0.0)));
    refine(rays, span, grid.map(merit).max_by(|a, b| a.0.total_cmp(&b.0)).map_or(Vec3::zeros(), |best| best.1))
}

/// Least squares under a kernel that narrows.
fn refine(rays: &[Ray], span: f64, mut velocity: Vec3) -> Vec3 {
    for width in [6.0, 10.0, 16.0, 25.0].map(|parts| span / parts) {
        let (mut information, mut pull) = (Mat3::identity() * 0.05, Vec3::zeros());
        for ray in voters(rays) {
            let residual = wrapped(ray.residual(&velocity), span);
            let weight = (1.0 - (residual / width).powi(2)).max(0.0).powi(2);
            information.ger(weight, &ray.bearing, &ray.bearing, 1.0);
            pull -= ray.bearing * (weight * residual);
        }
        velocity += information.try_inverse().unwrap_or_default() * pull;
    }
    velocity
}
