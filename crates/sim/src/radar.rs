//! One scan of a point radar: fluctuating echoes, occlusion, detection, noise and ghosts.

use fogline_core::messages::Label;
use fogline_core::{Pose, Vec3};
use rand::{RngExt, seq::SliceRandom};

use crate::scenario::RadarModel;
use crate::spline::Spline;
use crate::world::{Body, World};
use crate::{Random, gaussian};

/// A target of this RCS is just detected at the radar's full range.
const RCS_AT_FULL_RANGE_DB: f64 = 5.0;
/// Even a strong echo is lost this often, to interference and to the radar's own peak picking.
const MISSED: f64 = 0.15;

#[derive(Clone, Copy)]
pub(crate) struct Echo {
    range: f64,
    azimuth: f64,
    elevation: f64,
    range_rate: f64,
    rcs_db: f64,
    pub label: Label,
}

impl Echo {
    /// x, y, z, range rate and RCS.
    pub fn fields(&self) -> [f64; 5] {
        let level = self.range * self.elevation.cos();
        [
            level * self.azimuth.cos(),
            level * self.azimuth.sin(),
            self.range * self.elevation.sin(),
            self.range_rate,
            self.rcs_db,
        ]
    }
}

pub(crate) fn scan(
    model: &RadarModel,
    world: &World,
    motion: &Spline,
    mount: &Pose,
    seconds: f64,
    random: &mut Random,
) -> Vec<Echo> {
    let (pose, velocity) = (motion.pose(seconds) * mount, motion.velocity(seconds, mount));
    let place = pose.translation.vector;
    let (fixed, moving) = world.near(&place, model.max_range, seconds);
    let bodies: Vec<&Body> = fixed.into_iter().chain(&moving).collect();

    let mut candidates = detectable(model, &bodies, &pose, &velocity, random);
    candidates.sort_by(|a, b| b.0.total_cmp(&a.0));
    let mut walls: Vec<_> = bodies.iter().filter(|body| body.is_solid).map(|body| body.block).collect();
    walls.sort_by(|a, b| a.distance(&place).total_cmp(&b.distance(&place)));
    let visible = candidates.iter().filter(|(_, position, _)| !walls.iter().any(|wall| wall.hides(&place, position)));
    let real = ((model.max_points as f64 * (1.0 - model.ghosts)) as usize).max(1);
    let mut echoes: Vec<Echo> = visible.take(real).map(|(_, _, echo)| *echo).collect();

    let count = ((echoes.len() as f64 * model.ghosts / (1.0 - model.ghosts)).ceil() as usize)
        .min(model.max_points - echoes.len());
    let ghosts: Vec<Echo> =
        (0..count).map(|_| ghost(model, echoes[random.random_range(0..echoes.len())], random)).collect();
    echoes.extend(ghosts);
    echoes.iter_mut().for_each(|echo| measure(model, echo, random));
    echoes.shuffle(random);
    echoes
}

/// The echoes that are in view and above the noise, each with its margin in dB and its place in the world.
fn detectable(
    model: &RadarModel,
    bodies: &[&Body],
    pose: &Pose,
    velocity: &Vec3,
    random: &mut Random,
) -> Vec<(f64, Vec3, Echo)> {
    let (half_width, half_height) =
        (0.5 * model.azimuth_fov_deg.to_radians(), 0.5 * model.elevation_fov_deg.to_radians());
    let (radar_from_world, min_forward, max_upward) =
        (pose.rotation.inverse().to_rotation_matrix(), half_width.cos(), half_height.sin());
    let mut found = Vec::new();
    for body in bodies {
        let fresh: Vec<_> = (0..body.diffuse.0)
            .map(|_| (body.block.on_surface(random), body.diffuse.1 + 4.0 * gaussian(random), None))
            .collect();
        for (position, mean_db, scatterer) in
            body.scatterers.iter().map(|own| (own.position, own.rcs_db, Some(own))).chain(fresh)
        {
            let line = position - pose.translation.vector;
            let (local, range) = (radar_from_world * line, line.norm());
            if !(0.5..model.max_range).contains(&range)
                || local.x < min_forward * local.xy().norm()
                || local.z.abs() > max_upward * range
            {
                continue;
            }
            let lobe = scatterer.map_or(0.0, |own| own.lobe_db(&line));
            let rcs_db = mean_db + lobe + model.rcs_noise_db * gaussian(random);
            let (azimuth, elevation) = (local.y.atan2(local.x), (local.z / range).asin());
            let beam_loss = 6.0 * ((azimuth / half_width).powi(2) + (elevation / half_height).powi(2));
            // Receivers turn their gain down at short range, so the margin grows with r² there and not with r⁴.
            let margin = rcs_db - RCS_AT_FULL_RANGE_DB - beam_loss + 25.0 * (model.max_range / range).log10();
            if margin > 0.0 && !random.random_bool(MISSED) {
                let range_rate = (body.velocity - velocity).dot(&line) / range;
                let label = if body.velocity == Vec3::zeros() { Label::Static } else { Label::Moving };
                found.push((margin, position, Echo { range, azimuth, elevation, range_rate, rcs_db, label }));
            }
        }
    }
    found
}

/// A real echo that came by a longer way, bounced twice or slipped into a side lobe; or a false alarm.
fn ghost(model: &RadarModel, source: Echo, random: &mut Random) -> Echo {
    let azimuth = model.azimuth_fov_deg.to_radians() * random.random_range(-0.5..0.5);
    let elevation = model.elevation_fov_deg.to_radians() * random.random_range(-0.5..0.5);
    let weaker = Echo { rcs_db: source.rcs_db - random.random_range(3.0..12.0), label: Label::Ghost, ..source };
    let mut echo = match random.random_range(0..4) {
        0 => Echo { range: source.range * random.random_range(1.1..1.8), azimuth: -source.azimuth, ..weaker },
        1 => Echo { range: 2.0 * source.range, range_rate: 2.0 * source.range_rate, ..weaker },
        2 => Echo { azimuth, ..weaker },
        _ => Echo {
            range: random.random_range(1.0..model.max_range),
            azimuth,
            elevation,
            range_rate: random.random_range(-20.0..20.0),
            ..weaker
        },
    };
    echo.range = echo.range.min(model.max_range * random.random_range(0.7..1.0));
    echo
}

fn measure(model: &RadarModel, echo: &mut Echo, random: &mut Random) {
    echo.range += model.range_noise * gaussian(random);
    // The bumper bends each direction by the same amount in every scan.
    echo.azimuth += model.azimuth_warp_deg.to_radians() * (7.0 * echo.azimuth + 1.0).sin();
    echo.azimuth += model.azimuth_noise_deg.to_radians() * gaussian(random);
    echo.elevation += model.elevation_noise_deg.to_radians() * gaussian(random);
    echo.range_rate += model.doppler_noise * gaussian(random);
    if !model.measures_elevation {
        echo.elevation = 0.0;
    }
    if model.doppler_step > 0.0 {
        echo.range_rate = (echo.range_rate / model.doppler_step).round() * model.doppler_step;
    }
}
