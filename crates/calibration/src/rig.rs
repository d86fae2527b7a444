//! The radars against each other and the wheels: each one's yaw and time offset.
//!
//! At any moment one planar twist explains them all: vᵢ(t − δᵢ) = Rz(−ψᵢ) (v + ω × lᵢ). On wheels v has no sideways part.

use std::f64::consts::PI;

use fogline_core::axes::Axes;
use fogline_core::numeric::{quantile, thinned};
use fogline_core::sweep::Vec2;
use fogline_core::{Mat3, Stamp, Vec3, lie};
use nalgebra::{Matrix2, Matrix2x3, Rotation2};

use crate::solver::{self, Blocks, least_squares};
use crate::{Estimate, RadarTrack};

/// Moments are this far apart, and each takes in the scans up to this far from it; its slope, those up to the second.
const MOMENT_S: f64 = 0.25;
const SLOPE_S: f64 = 0.7;
const MAX_MOMENTS: usize = 500;
const MOMENTS_A_BLOCK: usize = 10;
/// Of a yaw, in rad, a time offset and the trackers' lag, in seconds.
const PRIOR_SIGMAS: [f64; 3] = [0.3, 0.3, 0.05];
/// Sideways slip: m/s, a share of the speed, and a share of speed times lateral acceleration.
const SLIP: [f64; 3] = [0.02, 0.003, 0.005];
/// Of the yaw rate, in rad/s: a gyro's; and about zero, where one radar has nothing else to go by.
const YAW_RATE_SIGMAS: (f64, f64) = (0.005, 0.01);
/// Radars whose yaw is within this, in rad, of the configured one say where forward is.
const NEARLY_RIGHT: f64 = 0.026;
/// The least error that counts, on the quietest data and on the roughest: in rad, and in seconds. Real cars' factory
/// calibrations and tracked 2D radars are off by nearly the second.
const YAW_TOLERANCE: (f64, f64) = (0.02, 0.04);
const OFFSET_TOLERANCE: (f64, f64) = (0.025, 0.25);

pub struct RadarRig<'a> {
    pub radars: &'a [RadarTrack],
    pub wheeled: bool,
    /// From a gyro, by the radars' stamps.
    pub yaw_rate: Option<&'a dyn Fn(Stamp) -> Option<f64>>,
}

/// What to add to a radar's yaw, in rad, and to its stamps, in seconds; once its y has been flipped, if it is mirrored.
#[derive(Clone, Copy, Debug, Default)]
pub struct RadarError {
    pub is_mirrored: bool,
    pub yaw: Estimate,
    pub offset: Estimate,
}

/// One radar at one moment, in the base frame.
struct Seen {
    radar: usize,
    velocity: Vec2,
    slope: Vec2,
    by_lag: Vec2,
    whitening: Matrix2<f64>,
}

type Moment = (Option<f64>, Vec<Seen>);

impl RadarError {
    pub fn has_wrong_yaw(&self) -> bool {
        self.yaw.is_beyond(YAW_TOLERANCE)
    }

    pub fn has_wrong_offset(&self) -> bool {
        self.offset.is_beyond(OFFSET_TOLERANCE)
    }
}

impl RadarRig<'_> {
    /// With every radar's axes as they are. `None` where there is nothing to compare.
    pub fn fit_plain(&self) -> Option<Vec<RadarError>> {
        self.fit(&vec![false; self.radars.len()]).map(|(errors, _)| errors)
    }

    /// Also tries each radar mirrored, and all, and takes the simplest of those that fit about as well as the best.
    pub fn explain(&self) -> Option<Vec<RadarError>> {
        let count = self.radars.len();
        let mirrors = (0..count + 2)
            .filter(|k| *k == 0 || count > 1)
            .map(|k| Vec::from_iter((0..count).map(|radar| k == radar + 1 || k == count + 1)));
        let mut fits: Vec<_> = mirrors.filter_map(|mirrors| self.fit(&mirrors)).collect();
        let best = fits.iter().map(|(_, cost)| *cost).reduce(f64::min)?;
        fits.retain(|(_, cost)| *cost <= 1.25 * best + 0.1);
        let faults = |errors: &[RadarError]| {
            10 * errors.iter().filter(|own| own.has_wrong_yaw()).count()
                + 11 * usize::from(errors.iter().any(|own| own.is_mirrored))
        };
        fits.into_iter().map(|(errors, _)| errors).min_by_key(|errors| faults(errors))
    }

    fn fit(&self, mirrors: &[bool]) -> Option<(Vec<RadarError>, f64)> {
        let count = self.radars.len();
        let mut errors: Vec<RadarError> =
            mirrors.iter().map(|own| RadarError { is_mirrored: *own, ..RadarError::default() }).collect();
        let first_guess = self.first_guess(&self.moments(&errors))?;
        errors.iter_mut().zip(first_guess).for_each(|(error, yaw)| error.yaw.value = yaw);
        let mut sigmas =
            [vec![PRIOR_SIGMAS[0]; count], vec![if count > 1 { PRIOR_SIGMAS[1] } else { 0.0 }; count]].concat();
        sigmas.push(if self.radars.iter().all(|own| own.planar) { PRIOR_SIGMAS[2] } else { 0.0 });

        // The offsets enter to first order, so the moments are drawn again until they have settled.
        let mut cost = 0.0;
        for _ in 0..6 {
            let moments = self.moments(&errors);
            let blocks = |values: &[f64]| -> Blocks {
                moments
                    .chunks(MOMENTS_A_BLOCK)
                    .map(|block| block.iter().flat_map(|own| self.residuals(own, values)).collect())
                    .collect()
            };
            let solution = least_squares(&blocks, &sigmas, &vec![0.0; sigmas.len()])?;
            cost = blocks(&solution.values).iter().flatten().map(|own| own * own).sum::<f64>()
                / moments.iter().map(|own| own.1.len()).sum::<usize>().max(1) as f64;
            // Only the wheels reveal a common yaw, and nothing here a common offset.
            let sigma = |first: usize, radar: usize, is_relative: bool| {
                let share =
                    |k: usize| f64::from(u8::from(k == radar)) - f64::from(u8::from(is_relative)) / count as f64;
                let pairs = (0..count).flat_map(|a| (0..count).map(move |b| (a, b)));
                pairs
                    .map(|(a, b)| share(a) * share(b) * solution.covariance[(first + a, first + b)])
                    .sum::<f64>()
                    .max(0.0)
                    .sqrt()
            };
            for (radar, error) in errors.iter_mut().enumerate() {
                error.yaw =
                    Estimate { value: error.yaw.value + solution.values[radar], sigma: sigma(0, radar, !self.wheeled) };
                error.offset = Estimate {
                    value: error.offset.value + solution.values[count + radar],
                    sigma: sigma(count, radar, true),
                };
            }
            if solution.values[count..2 * count].iter().all(|step_s| step_s.abs() < 0.004) {
                break;
            }
        }
        self.centre(&mut errors);
        Some((errors, cost))
    }

    /// Takes out what most radars have in common. On wheels a large common yaw stays, and so does a lone radar's.
    fn centre(&self, errors: &mut [RadarError]) {
        let middle = |values: Vec<f64>| {
            0.5 * (quantile(values.clone(), 0.5) - quantile(values.into_iter().map(|own| -own), 0.5))
        };
        let around = |values: Vec<f64>, near: f64| {
            let by_company = |own: &&f64| {
                (values.iter().filter(|other| (*other - **own).abs() < near).count(), -(1e6 * own.abs()) as i64)
            };
            let centre = values.iter().max_by_key(by_company).copied().unwrap_or(0.0);
            middle(values.iter().copied().filter(|own| (own - centre).abs() < near).collect())
        };
        let yaw = around(errors.iter().map(|own| own.yaw.value).collect(), NEARLY_RIGHT);
        let yaw = if !self.wheeled || (errors.len() > 1 && yaw.abs() < NEARLY_RIGHT) { yaw } else { 0.0 };
        let offset = around(errors.iter().map(|own| own.offset.value).collect(), 0.03);
        for error in errors {
            (error.yaw.value, error.offset.value) =
                ((error.yaw.value - yaw + PI).rem_euclid(2.0 * PI) - PI, error.offset.value - offset);
        }
    }

    /// All radars move the same way but for turns: as most of them say or, on wheels, along x.
    fn first_guess(&self, moments: &[Moment]) -> Option<Vec<f64>> {
        let mut sums = vec![Vec2::zeros(); self.radars.len()];
        let mut forward = Vec2::zeros();
        for (_, all) in moments.iter().filter(|(_, all)| all[0].radar == 0) {
            let first = all[0].velocity;
            all.iter()
                .for_each(|seen| sums[seen.radar] += Vec2::new(seen.velocity.dot(&first), seen.velocity.perp(&first)));
            forward += first * first.norm();
        }
        if forward.norm() < 1.0 {
            return (moments.len() > MOMENTS_A_BLOCK).then(|| vec![0.0; sums.len()]);
        }
        let to_first: Vec<f64> = sums.iter().map(|sum| sum.y.atan2(sum.x)).collect();
        let spread =
            |centre: &&f64| (1e6 * to_first.iter().map(|own| (own - **centre).cos().acos()).sum::<f64>()) as i64;
        let mut common = -*to_first.iter().min_by_key(spread)?;
        if self.wheeled {
            // It may be reversing.
            let crab = (Rotation2::new(common) * forward).y.atan2((Rotation2::new(common) * forward).x);
            common -= if crab.abs() > 0.9 * PI { crab - PI.copysign(crab) } else { crab };
        }
        Some(to_first.iter().map(|own| (own + common + PI).rem_euclid(2.0 * PI) - PI).collect())
    }

    fn moments(&self, errors: &[RadarError]) -> Vec<Moment> {
        let mut stamps: Vec<Stamp> = self.radars.iter().flat_map(|own| &own.velocities).map(|own| own.stamp).collect();
        stamps.sort();
        stamps.dedup_by(|later, kept| later.seconds_since(*kept) < MOMENT_S);
        let moment = |stamp: &Stamp| {
            let all = errors
                .iter()
                .enumerate()
                .filter_map(|(radar, error)| self.seen(radar, error, *stamp))
                .collect::<Vec<_>>();
            (all.len() > usize::from(!self.wheeled)).then(|| (self.yaw_rate.and_then(|rate| rate(*stamp)), all))
        };
        thinned(&stamps, MAX_MOMENTS).filter_map(moment).collect()
    }

    /// By a line through the radar's scans around the moment.
    fn seen(&self, radar: usize, error: &RadarError, moment: Stamp) -> Option<Seen> {
        let (track, stamp) = (&self.radars[radar], moment.plus_seconds(-error.offset.value));
        let axes = if error.is_mirrored { Axes::MIRRORED_Y } else { Axes::SAME };
        let map: Mat3 =
            lie::matrix(&(lie::exp(&(Vec3::z() * error.yaw.value)) * track.base_from_radar.rotation)) * axes.matrix();
        let first = track.velocities.partition_point(|own| stamp.seconds_since(own.stamp) > SLOPE_S);
        let near = track.velocities[first..]
            .iter()
            .map(|own| (own.stamp.seconds_since(stamp), own))
            .take_while(|(seconds, _)| *seconds < SLOPE_S);
        let weighted = |reach_s: f64| {
            near.clone().map(move |(seconds, own)| ((1.0 - seconds.abs() / reach_s).max(0.0), seconds, own))
        };
        let mean = |reach_s: f64| {
            let total: f64 = weighted(reach_s).map(|own| own.0).sum();
            let (seconds, velocity) = weighted(reach_s).fold((0.0, Vec3::zeros()), |sum, (weight, seconds, own)| {
                (sum.0 + weight * seconds, sum.1 + own.velocity_radar * weight)
            });
            (total > 0.5).then(|| (total, seconds / total, velocity / total))
        };
        let ((total, at_s, velocity), (_, middle_s, _)) = (mean(MOMENT_S)?, mean(SLOPE_S)?);
        let spread =
            weighted(SLOPE_S).map(|(weight, seconds, _)| weight * (seconds - middle_s).powi(2)).sum::<f64>().max(1e-3);
        let slope = weighted(SLOPE_S)
            .map(|(weight, seconds, own)| own.velocity_radar * (weight * (seconds - middle_s)))
            .sum::<Vec3>()
            / spread;
        let covariance =
            weighted(MOMENT_S).map(|(weight, _, own)| own.covariance * weight).sum::<Mat3>() / total.powi(2).max(total);
        let by_lag = weighted(MOMENT_S).map(|(weight, _, own)| own.by_lag * weight).sum::<Vec3>() / total;
        let whitening =
            (map * covariance * map.transpose()).fixed_view::<2, 2>(0, 0).into_owned().cholesky()?.l().try_inverse()?;
        Some(Seen {
            radar,
            velocity: (map * (velocity - slope * at_s)).xy(),
            slope: (map * slope).xy(),
            by_lag: (map * by_lag).xy(),
            whitening,
        })
    }

    /// With the twist that fits this moment best. The values are all yaws, all offsets, and the lag.
    fn residuals(&self, (yaw_rate, all): &Moment, values: &[f64]) -> Vec<f64> {
        let (count, speed) = (self.radars.len(), all[0].velocity.norm());
        let designs: Vec<Matrix2x3<f64>> = all
            .iter()
            .map(|seen| {
                let lever = self.radars[seen.radar].base_from_radar.translation.vector;
                seen.whitening
                    * Rotation2::new(-values[seen.radar]).matrix()
                    * Matrix2x3::new(1.0, 0.0, -lever.y, 0.0, 1.0, lever.x)
            })
            .collect();
        let lone = (all.len() == 1).then_some((0.0, YAW_RATE_SIGMAS.1));
        let (rate, rate_sigma) = yaw_rate.map(|rate| (rate, YAW_RATE_SIGMAS.0)).or(lone).unwrap_or((0.0, 10.0));
        let (mut twist, mut residuals) = (Vec3::new(0.0, 0.0, rate), Vec::<Vec2>::new());
        for round in 0..3 {
            let slip =
                if self.wheeled { SLIP[0] + SLIP[1] * speed + SLIP[2] * speed * speed * twist.z.abs() } else { 100.0 };
            let prior = Vec3::new(0.0, slip.recip(), rate_sigma.recip());
            let measured = |seen: &Seen| {
                seen.whitening
                    * (seen.velocity - seen.slope * values[count + seen.radar]
                        + seen.by_lag * (values[2 * count] * twist.z * twist.z))
            };
            let measured: Vec<Vec2> = all.iter().map(measured).collect();
            let (mut information, mut pull) =
                (Mat3::from_diagonal(&prior.component_mul(&prior)), Vec3::z() * rate * prior.z * prior.z);
            for (k, (design, measured)) in designs.iter().zip(&measured).enumerate() {
                let weight = if round == 0 { 1.0 } else { solver::weight(residuals[k].norm_squared()) };
                (information, pull) =
                    (information + design.tr_mul(design) * weight, pull + design.tr_mul(measured) * weight);
            }
            twist = information.try_inverse().unwrap_or_default() * pull;
            residuals = designs.iter().zip(&measured).map(|(design, measured)| measured - design * twist).collect();
            residuals.push(Vec2::new(twist.y * prior.y, (twist.z - rate) * prior.z));
        }
        residuals.iter().flat_map(|own| <[f64; 2]>::from(own * solver::softening(own.norm_squared()))).collect()
    }
}
