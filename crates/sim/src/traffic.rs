//! Cars and people that move along the road, and a lorry that keeps just ahead.

use fogline_core::Vec3;
use rand::RngExt;

use crate::scenery::Road;
use crate::world::{Block, Body, Scatterer};
use crate::{Random, Scenario, Scenery};

enum Plan {
    /// From this distance along the road at this speed, starting over at the road's end.
    Steady { from_m: f64, speed: f64 },
    /// A few metres in front of the vehicle from the start, closing in and drawing away by turns.
    JustAhead,
}

struct Mover {
    /// At the origin, facing x.
    body: Body,
    left_m: f64,
    plan: Plan,
}

pub(crate) struct Traffic {
    road: Road,
    movers: Vec<Mover>,
}

impl Traffic {
    pub fn new(scenario: &Scenario, road: Road, random: &mut Random) -> Self {
        let per_km = if scenario.scenery == Scenery::Room { 0.0 } else { scenario.traffic };
        let mut movers = Vec::new();
        for index in 0..(1.5 * per_km * road.length_m() / 1000.0) as usize {
            let direction = if random.random() { 1.0 } else { -1.0 };
            let (size, count, rcs_db, left_m, speed) = match index % 3 {
                0 => (Vec3::new(0.4, 0.5, 1.7), 3, -5.0, 7.0 * direction, random.random_range(-1.6..1.6)),
                // Spread evenly over the traffic, by the golden ratio.
                _ if (index as f64 * 0.618).fract() < scenario.buses => {
                    (Vec3::new(12.0, 2.5, 3.2), 80, 6.0, -3.6 * direction, direction * random.random_range(1.0..14.0))
                }
                _ => (Vec3::new(4.5, 1.8, 1.5), 16, 4.0, -3.3 * direction, direction * random.random_range(5.0..14.0)),
            };
            let body = Body::new(Block::new(Vec3::zeros(), size, 0.0), count, rcs_db, random);
            movers.push(Mover {
                body,
                left_m,
                plan: Plan::Steady { from_m: random.random_range(0.0..road.length_m()), speed },
            });
        }
        if scenario.lorry {
            let block = Block::new(Vec3::zeros(), Vec3::new(12.0, 2.55, 3.8), 0.0);
            movers.push(Mover { body: Body::new(block, 2600, 4.0, random), left_m: 0.0, plan: Plan::JustAhead });
        }
        Self { road, movers }
    }

    pub fn near(&self, place: &Vec3, reach: f64, seconds: f64) -> Vec<Body> {
        let placed = self.movers.iter().filter_map(|mover| {
            let block = self.block(mover, seconds);
            // Traffic does not give way, so what would drive through the sensor is left out.
            if !(1.0..reach).contains(&block.distance(place)) {
                return None;
            }
            let velocity = (self.block(mover, seconds + 0.05).centre - self.block(mover, seconds - 0.05).centre) / 0.1;
            let carried = |own: &Scatterer| Scatterer {
                position: block.centre + block.rotation * (own.position - mover.body.block.centre),
                ..*own
            };
            let scatterers = mover.body.scatterers.iter().map(carried).collect();
            (velocity.norm() < 80.0).then_some(Body {
                block,
                scatterers,
                velocity,
                is_solid: true,
                is_parked_car: false,
                diffuse: mover.body.diffuse,
            })
        });
        placed.collect()
    }

    fn block(&self, mover: &Mover, seconds: f64) -> Block {
        let along = match mover.plan {
            Plan::Steady { from_m, speed } => (from_m + speed * seconds).rem_euclid(self.road.length_m()),
            Plan::JustAhead => self.road.progress_m(seconds) + 14.5 + 2.0 * (0.6 * seconds).sin(),
        };
        let (foot, heading) = self.road.beside(along, mover.left_m);
        Block::new(foot, mover.body.block.half_size * 2.0, heading)
    }
}
