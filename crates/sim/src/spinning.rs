//! One turn of a spinning radar, as an image with the eleven metadata bytes in each row.
//!
//! Every azimuth is seen from where the radar is at that moment. Echoes add up in power, spread by the beam and the
//! range response, with speckle and a noise floor; very strong ones saturate the receiver.

use std::f64::consts::TAU;

use fogline_core::{Pose, Stamp, Vec3};
use rand::RngExt;

use crate::scenario::SpinningModel;
use crate::spline::Spline;
use crate::world::{Block, Body, World};
use crate::{Random, gaussian};

const METADATA_BYTES: usize = 11;
/// Rays cast for each row. The beam covers many of them.
const RAYS_A_ROW: usize = 6;
const RANGE_RESPONSE_M: f64 = 0.13;
/// The echo, in dB above the noise, of 0 dBsm at 20 m; and of a wall there that faces the radar.
const POINT_DB: f64 = 28.0;
const WALL_DB: f64 = 42.0;
/// An echo above this lifts its whole row, and comes again at twice its range.
const SATURATION_DB: f64 = 46.0;
/// The image has two counts a dB, and the noise floor at this count.
const FLOOR_COUNTS: f64 = 22.0;

struct Sweep<'a> {
    model: &'a SpinningModel,
    /// For each row, the radar's pose and velocity, and +1 for an up-chirp or −1.
    rows: Vec<(Pose, Vec3, f64)>,
    power: Vec<f32>,
}

/// `seconds` is the middle of the sweep.
pub(crate) fn image(
    model: &SpinningModel,
    world: &World,
    motion: &Spline,
    start: Stamp,
    seconds: f64,
    random: &mut Random,
) -> Vec<u8> {
    let (mount, count) = (model.pose(), model.azimuths);
    let time = |row: usize| seconds + (row as f64 - 0.5 * (count - 1) as f64) / (count as f64 * model.rate);
    let parity = usize::from(random.random::<bool>());
    let chirp = |row: usize| if model.alternating && row % 2 == parity { -1.0 } else { 1.0 };
    let rows = (0..count)
        .map(|row| (motion.pose(time(row)) * mount, motion.velocity(time(row), &mount), chirp(row)))
        .collect();
    let mut sweep = Sweep { model, rows, power: vec![0.0; count * model.bins] };

    let place = sweep.rows[count / 2].0.translation.vector;
    let (fixed, moving) = world.near(&place, model.bins as f64 * model.range_resolution, seconds);
    let bodies: Vec<&Body> = fixed.into_iter().chain(&moving).collect();
    let depths = sweep.add_walls(&bodies, random);
    sweep.add_scatterers(&bodies, &depths, random);

    let noise: Vec<f32> = speckle(2 * model.bins + 4096, RANGE_RESPONSE_M / model.range_resolution, random);
    let count_of = |power: f32| (FLOOR_COUNTS as f32 + 20.0 * power.log10()) as u8;
    let quiet: Vec<u8> = noise.iter().map(|power| count_of(*power)).collect();
    let mut image = Vec::with_capacity(count * (METADATA_BYTES + model.bins));
    for (row, power) in sweep.power.chunks_exact(model.bins).enumerate() {
        image.extend((start.plus_seconds(time(row)).0 / 1000).to_le_bytes());
        image.extend(((5600.0 * (row as f64 + 0.5) / count as f64) as u16).to_le_bytes());
        image.push(if chirp(row) > 0.0 { 255 } else { 0 });
        let (first, lift) = (
            random.random_range(0..model.bins + 4096),
            1.0 + power.iter().copied().fold(0.0, f32::max) / from_db(SATURATION_DB) as f32,
        );
        let value = |(bin, power): (usize, &f32)| match *power > 0.0 || lift > 1.1 {
            true => count_of(power + noise[first + bin] * lift),
            false => quiet[first + bin],
        };
        image.extend(power.iter().enumerate().map(value));
    }
    image
}

fn from_db(decibels: f64) -> f64 {
    10f64.powf(0.1 * decibels)
}

fn fading(random: &mut Random) -> f64 {
    random.sample(rand_distr::Exp1)
}

/// The power of complex noise that has passed the range response; its mean is 1.
fn speckle(length: usize, sigma_bins: f64, random: &mut Random) -> Vec<f32> {
    let reach = (3.0 * sigma_bins).ceil() as i32;
    let taps: Vec<f64> =
        (-reach..=reach).map(|k| (-0.25 * (f64::from(k) / (0.7 * sigma_bins)).powi(2)).exp()).collect();
    let energy = 2.0 * taps.iter().map(|tap| tap * tap).sum::<f64>();
    let white: Vec<[f64; 2]> = (0..length + taps.len()).map(|_| [gaussian(random), gaussian(random)]).collect();
    let part =
        |near: &[[f64; 2]], k: usize| near.iter().zip(&taps).map(|(value, tap)| value[k] * tap).sum::<f64>().powi(2);
    white.windows(taps.len()).map(|near| ((part(near, 0) + part(near, 1)) / energy) as f32).collect()
}

impl Sweep<'_> {
    /// Rough walls, by casting rays. Returns how far each ray got.
    fn add_walls(&mut self, bodies: &[&Body], random: &mut Random) -> Vec<f64> {
        let height = self.model.mount[2];
        // The radar looks over parked cars, and keeps level with the street however the vehicle pitches.
        let walls: Vec<(&Block, Vec3)> = bodies
            .iter()
            .filter(|body| body.is_solid && 2.0 * body.block.half_size.z > height)
            .map(|body| (&body.block, body.velocity))
            .collect();
        let rays = self.rows.len() * RAYS_A_ROW;
        let ray_share = TAU / rays as f64 / self.model.beam_width_deg.to_radians();
        let cast = |ray: usize| {
            let (at_row, (pose, ..)) = ((ray as f64 + 0.5) / RAYS_A_ROW as f64, self.rows[ray / RAYS_A_ROW]);
            let azimuth = -TAU * at_row / self.rows.len() as f64;
            let (from, direction) = (
                pose.translation.vector,
                (pose.rotation * Vec3::new(azimuth.cos(), azimuth.sin(), 0.0)).xy().normalize().push(0.0),
            );
            let hits = walls.iter().filter_map(|(wall, velocity)| Some((wall.level_hit(&from, &direction)?, velocity)));
            let Some(((range, facing), velocity)) = hits.min_by(|a, b| a.0.0.total_cmp(&b.0.0)) else {
                return f64::INFINITY;
            };
            let power =
                from_db(WALL_DB) * (20.0 / range).powf(1.5) * (0.04 + facing.powi(2)) * ray_share * fading(random);
            self.add_echo(at_row, &(from + direction * range), velocity, power);
            range
        };
        (0..rays).map(cast).collect()
    }

    fn add_scatterers(&mut self, bodies: &[&Body], depths: &[f64], random: &mut Random) {
        let count = self.rows.len() as f64;
        for (body, scatterer) in
            bodies.iter().flat_map(|body| body.scatterers.iter().map(move |scatterer| (body, scatterer)))
        {
            // The row that sees it depends on where the radar is at that row.
            let (mut at_row, mut position, mut local) = (0.5 * count, scatterer.position, Vec3::zeros());
            for _ in 0..3 {
                position = scatterer.position + body.velocity * ((at_row / count - 0.5) / self.model.rate);
                local = self.rows[(at_row as usize).min(self.rows.len() - 1)]
                    .0
                    .inverse_transform_point(&position.into())
                    .coords;
                at_row = (-local.y.atan2(local.x)).rem_euclid(TAU) / TAU * count;
            }
            let range = local.xy().norm();
            // The beam is a fan that reaches a little above the radar and down to the road.
            let is_in_beam = local.z < 1.0 + 0.04 * range && local.z > -1.5 - 0.15 * range;
            if is_in_beam && range > 1.0 && range < depths[(at_row * RAYS_A_ROW as f64) as usize % depths.len()] + 0.5 {
                let line = position - self.rows[0].0.translation.vector;
                let decibels = POINT_DB + scatterer.rcs_db + scatterer.lobe_db(&line) + 3.0 * gaussian(random);
                self.add_echo(at_row, &position, &body.velocity, from_db(decibels) * (20.0 / range).powi(2).min(4.0));
            }
        }
    }

    /// `at_row` counts rows, with row k's own azimuth at k + ½.
    fn add_echo(&mut self, at_row: f64, position: &Vec3, velocity: &Vec3, power: f64) {
        let (model, count) = (self.model, self.rows.len());
        let (beam_rows, sigma_bins) =
            (model.beam_width_deg / 2.355 / 360.0 * count as f64, RANGE_RESPONSE_M / model.range_resolution);
        let reach = (2.0 * (power / 0.05).ln()).max(0.0).sqrt();
        let rows =
            ((at_row - reach * beam_rows).max(0.0) as usize)..((at_row + reach * beam_rows).ceil() as usize).min(count);
        for row in rows {
            let (pose, own_velocity, chirp) = self.rows[row];
            let line = (position - pose.translation.vector).xy();
            let range =
                line.norm() + chirp * model.doppler_beta * (velocity - own_velocity).xy().dot(&line.normalize());
            let power = power * (-0.5 * ((row as f64 + 0.5 - at_row) / beam_rows).powi(2)).exp();
            let again = (power > from_db(SATURATION_DB)).then_some((2.0 * range, power * 0.003));
            for (range, power) in [(range, power)].into_iter().chain(again) {
                let centre = range / model.range_resolution - 0.5;
                for bin in ((centre - reach * sigma_bins).max(0.0) as usize)
                    ..((centre + reach * sigma_bins + 1.0).max(0.0) as usize).min(model.bins)
                {
                    self.power[row * model.bins + bin] +=
                        power as f32 * (-0.5 * ((bin as f64 - centre) / sigma_bins).powi(2) as f32).exp();
                }
            }
        }
    }
}
