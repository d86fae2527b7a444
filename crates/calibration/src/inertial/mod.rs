//! The radars against the IMU: the rotation and the time offset between them, and which axes are swapped or flipped.
//!
//! Over a few seconds, the velocity that Doppler measures must be the one that the IMU integrates from some first
//! velocity and gravity. Every swap and flip of each sensor's axes is screened by that, and the likeliest are fitted
//! with a free rotation. Of those that fit about as well as the best, the simplest is taken.

mod dead_reckoning;
mod model;

use fogline_core::axes::Axes;
use fogline_core::numeric::{quantile, thinned};
use fogline_core::{Mat3, Pose, Rotation, Stamp, Vec3, lie};

use crate::{Estimate, RadarTrack, SIGNIFICANT, Velocity};
pub use dead_reckoning::Reading;
use model::Model;

const SEGMENT_S: f64 = 5.0;
const MAX_SEGMENTS: usize = 20;
const MIN_SAMPLES: usize = 8;
/// Velocities in a fit, and in the screening.
const SAMPLES: (usize, usize) = (1200, 250);
/// Offsets are screened in these steps: so many each way for the plain hypothesis, and so many for the others.
const OFFSET_STEP_S: f64 = 0.1;
const OFFSET_STEPS: (i32, i32) = (30, 3);
/// Rates, in rad/s, below which they are surely not degrees, and above which they surely are.
const RATES: (f64, f64) = (0.9, 12.0);
/// A fit is about as good as the best within this share of its cost, plus this.
const AS_GOOD: (f64, f64) = (0.15, 0.05);

pub struct Inertial<'a> {
    pub radars: &'a [RadarTrack],
    /// In order of stamp.
    pub imu: &'a [Reading],
    pub base_from_imu: Pose,
    pub wheeled: bool,
    /// False where the one radar's mount is only a placeholder.
    pub knows_mount: bool,
}

/// The sensor whose mount is taken to be wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Turned {
    Radar,
    Imu,
}

/// What is done to the readings, on top of the present settings.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Hypothesis {
    pub gyro_scale: f64,
    pub gyro_axes: Axes,
    pub accel_axes: Axes,
    pub radar_axes: Axes,
    pub turned: Turned,
    /// Added to the radars' stamps.
    pub offset_s: f64,
}

#[derive(Clone, Debug)]
pub struct InertialFit {
    pub hypothesis: Hypothesis,
    /// Takes a velocity in the base frame from how the radars have it to how the IMU has it.
    pub turn: Rotation,
    /// About the base frame's axes.
    pub turn_covariance: Mat3,
    /// To add to the radars' stamps, in seconds.
    pub offset: Estimate,
    /// To add to the radar's position, where that was free.
    pub shift: [Estimate; 3],
    /// The mean loss; and the median misfit, in m/s or, for a gyro alone, rad/s.
    pub cost: f64,
    pub misfit: f64,
    /// In the base frame, with the turn undone: up, and the mean direction of travel.
    up: Option<Vec3>,
    travel: Vec3,
    turn_floor: Vec3,
}

/// A few seconds of all radars' velocities, each with its radar.
struct Segment<'a> {
    start: Stamp,
    samples: Vec<(usize, &'a Velocity)>,
}

impl InertialFit {
    /// The turn, if it is surely an error; about one axis of the base frame where that is enough.
    pub fn significant_turn(&self) -> Option<Rotation> {
        let information = (self.turn_covariance
            + Mat3::from_diagonal(&self.turn_floor.component_mul(&self.turn_floor)))
        .try_inverse()?;
        let is_enough = |part: &Rotation| {
            let rest = lie::log(&(self.turn * part.inverse()));
            rest.dot(&(information * rest)) < SIGNIFICANT.powi(2) + 4.0
        };
        let about = |axis: usize| lie::exp(&(Vec3::ith(axis, 2.0) * self.turn.imag()[axis].atan2(self.turn.w)));
        (!is_enough(&Rotation::identity()))
            .then(|| [2, 1, 0].map(about).into_iter().find(is_enough).unwrap_or(self.turn))
    }

    pub fn turn_sigmas(&self) -> Vec3 {
        self.turn_covariance.diagonal().map(f64::sqrt)
    }
}

impl Inertial<'_> {
    fn plain(&self) -> Hypothesis {
        let (same, turned) = (Axes::SAME, if self.radars.len() == 1 { Turned::Radar } else { Turned::Imu });
        Hypothesis { gyro_scale: 1.0, gyro_axes: same, accel_axes: same, radar_axes: same, turned, offset_s: 0.0 }
    }

    /// With the axes as they are. `None` unless both sensors have a few seconds in common.
    pub fn fit_plain(&self) -> Option<InertialFit> {
        Model::new(self, &self.segments(SAMPLES.0), self.plain())?.fit(0.0, !self.knows_mount)
    }

    /// The same hypothesis, with the radar's position free.
    pub fn fit_position(&self, fit: &InertialFit) -> Option<InertialFit> {
        let hypothesis = Hypothesis { offset_s: fit.offset.value, ..fit.hypothesis };
        Model::new(self, &self.segments(SAMPLES.0), hypothesis)?.fit(0.0, true)
    }

    /// The simplest explanation of the data.
    pub fn explain(&self) -> Option<InertialFit> {
        let (segments, mut fits) = (self.segments(SAMPLES.0), Vec::new());
        for (hypothesis, nudge_s) in self.shortlist() {
            let fit = |turned| {
                Model::new(self, &segments, Hypothesis { turned, ..hypothesis })?.fit(nudge_s, !self.knows_mount)
            };
            let Some(own) = fit(hypothesis.turned) else { continue };
            if self.knows_mount && hypothesis.turned == Turned::Radar && own.significant_turn().is_some() {
                fits.extend(fit(Turned::Imu));
            }
            fits.push(own);
        }
        let best = fits.iter().map(|fit| fit.cost).reduce(f64::min)?;
        fits.retain(|fit| fit.cost <= best * (1.0 + AS_GOOD.0) + AS_GOOD.1);
        fits.into_iter().min_by(|a, b| self.strangeness(a).total_cmp(&self.strangeness(b)))
    }

    /// The liveliest segments, with at most so many velocities in all.
    fn segments(&self, most_samples: usize) -> Vec<Segment<'_>> {
        let mut all: Vec<_> = self
            .radars
            .iter()
            .enumerate()
            .flat_map(|(radar, own)| own.velocities.iter().map(move |sample| (radar, sample)))
            .collect();
        all.sort_by_key(|(_, sample)| sample.stamp);
        let number = |sample: &Velocity| (sample.stamp.seconds_since(all[0].1.stamp) / SEGMENT_S) as u64;
        let mut groups: Vec<_> =
            all.chunk_by(|a, b| number(a.1) == number(b.1)).filter(|group| group.len() >= MIN_SAMPLES).collect();
        let liveliness = |group: &[(usize, &Velocity)]| {
            let own = || group.iter().filter(|(radar, _)| *radar == group[0].0).map(|(_, sample)| sample);
            let spread = |value: &dyn Fn(&Velocity) -> f64| {
                quantile(own().map(|own| value(own)), 0.85) - quantile(own().map(|own| value(own)), 0.15)
            };
            (0..3).map(|axis| spread(&|own| own.velocity_radar[axis])).sum::<f64>()
                + 10.0 * spread(&|own| own.turning.unwrap_or_default().1)
        };
        groups.sort_by_cached_key(|group| (-1e6 * liveliness(group)) as i64);
        groups.truncate(MAX_SEGMENTS);
        let each = (most_samples / groups.len().max(1)).max(MIN_SAMPLES);
        groups
            .into_iter()
            .map(|group| Segment { start: group[0].1.stamp, samples: thinned(group, each).copied().collect() })
            .collect()
    }

    /// Families of hypotheses, the plain one first.
    fn families(&self, plain: Hypothesis) -> Vec<Vec<Hypothesis>> {
        let family = |change: &dyn Fn(Axes) -> Hypothesis| Axes::all().skip(1).map(change).collect::<Vec<_>>();
        let mut radar = family(&|radar_axes| Hypothesis { radar_axes, ..plain });
        // Several radars have been checked against each other, and a 2D radar's z says nothing.
        let is_flat = self.radars.iter().all(|own| own.planar);
        radar.retain(|own| self.radars.len() == 1 && (!is_flat || own.radar_axes.apply(&Vec3::z()) == Vec3::z()));
        if !self.knows_mount {
            let imu = |own: &Hypothesis, gyro_axes, accel_axes| Hypothesis { gyro_axes, accel_axes, ..*own };
            let left_handed = radar.iter().chain([&plain]).map(|own| imu(own, Axes::MIRRORED_Y, Axes::MIRRORED_Y));
            let (left_handed, (mirrored, turned)): (Vec<_>, (Vec<_>, Vec<_>)) =
                (left_handed.collect(), radar.iter().partition(|own| own.radar_axes.is_mirror()));
            // The screening is too coarse for a rotation that may lie anywhere, so the likely ones get more starts.
            return [vec![plain], mirrored, left_handed]
                .into_iter()
                .chain(turned.chunks(8).map(<[_]>::to_vec))
                .collect();
        }
        let both = family(&|axes| Hypothesis { gyro_axes: axes, accel_axes: axes, ..plain });
        let (gyro, accel) = (
            family(&|gyro_axes| Hypothesis { gyro_axes, ..plain }),
            family(&|accel_axes| Hypothesis { accel_axes, ..plain }),
        );
        vec![vec![plain], both, gyro, accel, radar]
    }

    /// The best of each family by the screening, each with the offset to start from.
    fn shortlist(&self) -> Vec<(Hypothesis, f64)> {
        let segments = self.segments(SAMPLES.1);
        let rate = quantile(self.imu.iter().map(|reading| reading.gyro.norm()), 0.99);
        let scales = [(rate < RATES.1).then_some(1.0), (rate > RATES.0).then_some(1f64.to_radians())];
        let screen = |hypothesis: Hypothesis, steps: i32| {
            let model = Model::new(self, &segments, hypothesis)?;
            let costs = (-steps..=steps).map(|step| f64::from(step) * OFFSET_STEP_S).map(|nudge_s| {
                // Of two that are as good, the nearer and the simpler.
                (
                    model.cost_at(nudge_s)
                        + 0.02 * (hypothesis.offset_s + nudge_s).abs()
                        + 0.01 * self.changes(&hypothesis),
                    hypothesis,
                    nudge_s,
                )
            });
            costs.min_by(|a, b| a.0.total_cmp(&b.0))
        };
        let best = |all: &mut dyn Iterator<Item = (f64, Hypothesis, f64)>| all.min_by(|a, b| a.0.total_cmp(&b.0));
        let mut shortlist = Vec::new();
        for plain in scales.into_iter().flatten().map(|gyro_scale| Hypothesis { gyro_scale, ..self.plain() }) {
            let far = (-OFFSET_STEPS.0..=OFFSET_STEPS.0)
                .map(|step| Hypothesis { offset_s: f64::from(step) * OFFSET_STEP_S, ..plain });
            let far = best(&mut far.filter_map(|own| screen(own, 0))).map(|(_, own, _)| own);
            for centre in [plain]
                .into_iter()
                .chain(far.filter(|own| own.offset_s.abs() > f64::from(OFFSET_STEPS.1) * OFFSET_STEP_S))
            {
                let bests = self
                    .families(centre)
                    .into_iter()
                    .filter_map(|family| best(&mut family.into_iter().filter_map(|own| screen(own, OFFSET_STEPS.1))));
                shortlist.extend(bests.map(|(_, hypothesis, nudge_s)| (hypothesis, nudge_s)));
            }
        }
        shortlist
    }

    /// About 1 for each thing that the hypothesis says is wrong, and a little more for each axis.
    fn changes(&self, hypothesis: &Hypothesis) -> f64 {
        let Hypothesis { gyro_scale, gyro_axes, accel_axes, radar_axes, .. } = *hypothesis;
        let of = |axes: Axes, price: f64| if axes == Axes::SAME { 0.0 } else { price + 0.05 * axes.changes() as f64 };
        let imu = if gyro_axes == accel_axes { of(gyro_axes, 1.0) } else { of(gyro_axes, 1.2) + of(accel_axes, 1.2) };
        imu + of(radar_axes, if self.knows_mount || radar_axes.is_mirror() { 1.1 } else { 0.0 })
            + f64::from(u8::from(gyro_scale != 1.0))
    }

    /// The same for a fit. A vehicle that then lies on its side or drives sideways is the strangest of all.
    fn strangeness(&self, fit: &InertialFit) -> f64 {
        let turn = fit
            .significant_turn()
            .filter(|_| self.knows_mount)
            .map_or(0.0, |_| if fit.hypothesis.turned == Turned::Radar { 1.5 } else { 1.52 });
        let is_on_ground = self.wheeled || self.radars.iter().all(|own| own.planar);
        let tilt = fit.up.filter(|_| is_on_ground).map_or(0.0, |up| (5.0 * up.angle(&Vec3::z())).min(4.0));
        let crab = if self.wheeled {
            (10.0 * fit.travel.x.abs().min(1.0).acos()).min(4.0) + 0.3 * f64::from(u8::from(fit.travel.x < 0.0))
        } else {
            0.0
        };
        self.changes(&fit.hypothesis) + turn + tilt + crab + fit.offset.value.abs().min(1.0) + 0.1 * fit.cost
    }
}
