//! A later drive through the same town: on another line, at another pace, past other parked cars.

use fogline_core::{Pose, Vec3};
use rand::RngExt;

use crate::spline::Spline;
use crate::world::{Block, Body};
use crate::{Platform, Random, Scenario};

const STEP_S: f64 = 0.02;

/// The first drive's motion from `starts_after` on. `None` if less than a second is left.
pub(crate) fn motion(first: &Spline, scenario: &Scenario, random: &mut Random) -> Option<Spline> {
    let (mut pace, mut aside_m) = (1.0, 0.0);
    if scenario.visit > 0 {
        let side = if random.random() { 1.0 } else { -1.0 };
        let widest_m = if scenario.platform == Platform::Car { 1.2 } else { 0.3 };
        (pace, aside_m) = (random.random_range(0.8..0.95), side * widest_m * random.random_range(0.4..1.0));
    }
    let times = (0..)
        .map(|k| f64::from(k) * STEP_S)
        .take_while(|time| scenario.starts_after + time * pace < first.duration_s());
    let pose = |time: f64| first.pose(scenario.starts_after + time * pace) * Pose::translation(0.0, aside_m, 0.0);
    let poses: Vec<Pose> = times.map(pose).collect();
    (poses.len() as f64 * STEP_S > 1.0).then(|| Spline::new(STEP_S, &poses))
}

/// Of this share of the parked cars, half have left, and the others' places have been taken by other cars.
pub(crate) fn change_cars(bodies: &mut Vec<Body>, share: f64, random: &mut Random) {
    bodies.retain_mut(|body| {
        if !body.is_parked_car || !random.random_bool(share) {
            return true;
        }
        let shift =
            body.block.rotation * Vec3::new(random.random_range(-1.5..1.5), random.random_range(-0.3..0.3), 0.0);
        let block = Block { centre: body.block.centre + shift, ..body.block };
        *body = Body::new(block, body.scatterers.len(), body.diffuse.1 + 3.0, random);
        random.random()
    });
}
