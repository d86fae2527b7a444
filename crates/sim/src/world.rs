//! What the radar can see: solid blocks, the scatterers on and between them, and traffic.

use fogline_core::Vec3;
use nalgebra::Rotation3;
use rand::RngExt;

use crate::spline::Spline;
use crate::traffic::Traffic;
use crate::{Random, Scenario, Scenery, gaussian, scenery};

/// A point that echoes from much the same place each time: a corner, a post, a window frame.
#[derive(Clone, Copy)]
pub(crate) struct Scatterer {
    pub position: Vec3,
    pub rcs_db: f64,
    /// Its echo swells and fades with the angle of view, from this phase.
    pub phase: f64,
}

/// An upright box.
#[derive(Clone, Copy)]
pub(crate) struct Block {
    pub centre: Vec3,
    pub half_size: Vec3,
    pub rotation: Rotation3<f64>,
}

/// One thing in the world. Every scan also gets echoes from fresh places on its surface, which never repeat.
#[derive(Clone)]
pub(crate) struct Body {
    pub block: Block,
    pub is_solid: bool,
    pub is_parked_car: bool,
    pub scatterers: Vec<Scatterer>,
    /// Fresh echoes a scan, and their mean RCS.
    pub diffuse: (usize, f64),
    pub velocity: Vec3,
}

pub(crate) struct World {
    fixed: Vec<Body>,
    traffic: Traffic,
}

impl Scatterer {
    /// How far its echo has swelled or faded, seen along `line`: by 4 dB, nine times in a full turn.
    pub fn lobe_db(&self, line: &Vec3) -> f64 {
        4.0 * (9.0 * line.y.atan2(line.x) + self.phase).sin()
    }
}

impl Block {
    /// A box that stands on `foot`.
    pub fn new(foot: Vec3, size: Vec3, heading: f64) -> Self {
        let rotation = Rotation3::from_axis_angle(&Vec3::z_axis(), heading);
        Self { centre: foot + Vec3::z() * (0.5 * size.z), half_size: size * 0.5, rotation }
    }

    /// The horizontal distance from the box; zero inside it.
    pub fn distance(&self, point: &Vec3) -> f64 {
        let local = self.rotation.inverse_transform_vector(&(point - self.centre));
        (local.abs() - self.half_size).xy().map(|gap| gap.max(0.0)).norm()
    }

    /// Whether the line from `from` to `to` enters the box before it ends.
    pub fn hides(&self, from: &Vec3, to: &Vec3) -> bool {
        let start = self.rotation.inverse_transform_vector(&(from - self.centre));
        let span = self.rotation.inverse_transform_vector(&(to - from));
        let (mut enters, mut leaves) = (0.0f64, 1.0f64);
        for axis in 0..3 {
            // A skin of 5 cm lets a box's own near faces be seen.
            let half = (self.half_size[axis] - 0.05).max(0.0);
            let (low, high) = ((-half - start[axis]) / span[axis], (half - start[axis]) / span[axis]);
            (enters, leaves) = (enters.max(low.min(high)), leaves.min(low.max(high)));
        }
        enters < leaves
    }

    /// Where a level ray enters the box, at any height: the distance, and the cosine of the angle of incidence.
    pub fn level_hit(&self, from: &Vec3, direction: &Vec3) -> Option<(f64, f64)> {
        let offset = self.centre - from;
        if (offset.x * direction.y - offset.y * direction.x).abs() > self.half_size.x + self.half_size.y {
            return None;
        }
        let (start, heading) =
            (self.rotation.inverse_transform_vector(&-offset), self.rotation.inverse_transform_vector(direction));
        let crossing = |axis: usize, side: f64| {
            (side * self.half_size[axis].copysign(heading[axis]) - start[axis]) / heading[axis]
        };
        let axis = usize::from(crossing(1, -1.0) > crossing(0, -1.0));
        let enters = crossing(axis, -1.0);
        (enters > 0.0 && enters < crossing(0, 1.0).min(crossing(1, 1.0))).then_some((enters, heading[axis].abs()))
    }

    /// A random point on the four sides, or on the top of a box that is flat.
    pub fn on_surface(&self, random: &mut Random) -> Vec3 {
        let mut local = Vec3::from_fn(|_, _| random.random_range(-1.0..1.0));
        let half = self.half_size;
        let axis = if half.z == 0.0 { 2 } else { usize::from(random.random_range(0.0..half.x + half.y) < half.x) };
        local[axis] = local[axis].signum();
        self.centre + self.rotation * local.component_mul(&half)
    }
}

impl Body {
    /// A solid block with `count` scatterers of about `rcs_db`, and half as many weaker fresh echoes a scan.
    pub fn new(block: Block, count: usize, rcs_db: f64, random: &mut Random) -> Self {
        let scatterer = |_| Scatterer {
            position: block.on_surface(random),
            rcs_db: rcs_db + 5.0 * gaussian(random),
            phase: random.random_range(0.0..std::f64::consts::TAU),
        };
        let scatterers = (0..count).map(scatterer).collect();
        Self {
            block,
            is_solid: true,
            is_parked_car: false,
            scatterers,
            diffuse: (count.div_ceil(2), rcs_db - 3.0),
            velocity: Vec3::zeros(),
        }
    }
}

impl World {
    pub fn build(scenario: &Scenario, motion: &Spline, random: &mut Random) -> Self {
        let road = scenery::Road::under(motion, scenario);
        let fixed = match scenario.scenery {
            Scenery::Streets => scenery::streets(&road, random),
            Scenery::IdenticalBlocks => scenery::identical_blocks(&road, scenario.block_size, random),
            Scenery::Room => scenery::room(&road, random),
            Scenery::Tunnel => scenery::tunnel(&road, random),
        };
        Self { fixed, traffic: Traffic::new(scenario, road, random) }
    }

    /// The same town on another day, for a vehicle that moves so.
    pub fn revisit(&mut self, scenario: &Scenario, motion: &Spline, random: &mut Random) {
        if scenario.visit > 0 {
            crate::revisit::change_cars(&mut self.fixed, scenario.changed_cars, random);
        }
        self.traffic = Traffic::new(scenario, scenery::Road::under(motion, scenario), random);
    }

    /// The fixed bodies and the moving ones within `reach` of a place.
    pub fn near(&self, place: &Vec3, reach: f64, seconds: f64) -> (Vec<&Body>, Vec<Body>) {
        let fixed = self.fixed.iter().filter(|body| body.block.distance(place) < reach);
        (fixed.collect(), self.traffic.near(place, reach, seconds))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_block_hides_what_is_behind_it_and_nothing_else() {
        let block = Block::new(Vec3::new(10.0, 0.0, 0.0), Vec3::new(6.0, 2.0, 3.0), std::f64::consts::FRAC_PI_2);
        let hides = |x, y, z| block.hides(&Vec3::z(), &Vec3::new(x, y, z));
        assert!(hides(20.0, 0.0, 1.0) && hides(11.0, 2.0, 1.0));
        assert!(!hides(9.0, 2.0, 1.0) && !hides(20.0, 8.0, 1.0) && !hides(20.0, 0.0, 7.0) && !hides(-20.0, 0.0, 1.0));
    }
}
