//! Calibration without a target: what a recording itself says of Doppler, mounts and clocks. It is free of ROS and I/O.
//!
//! Internal to Fogline: only what the `fogline` crate exports is stable.

mod compensation;
mod inertial;
mod over_cosine;
mod range_flow;
mod rig;
mod solver;
#[cfg(test)]
mod tests;
mod track;
mod watch;
mod wrapping;

pub use compensation::speed_that_doppler_hides;
pub use inertial::{Hypothesis, Inertial, InertialFit, Reading, Turned};
pub use over_cosine::is_over_cosine;
pub use range_flow::{DopplerScale, doppler_scale};
pub use rig::{RadarError, RadarRig};
pub use track::{Echoes, RadarTrack, Velocity};
pub use watch::Watch;
pub use wrapping::doppler_span;

/// An error must be this many standard deviations before it is called one.
const SIGNIFICANT: f64 = 4.0;

#[derive(Clone, Copy, Debug, Default)]
pub struct Estimate {
    pub value: f64,
    pub sigma: f64,
}

impl Estimate {
    /// Whether it is surely not zero, and larger than what does no harm.
    pub fn exceeds(&self, harmless: f64) -> bool {
        self.value.abs() > harmless.max(SIGNIFICANT * self.sigma)
    }

    /// The same, with a tolerance between two limits. Rough data also have errors that no averaging removes, so the
    /// tolerance grows with the standard deviation.
    pub fn is_beyond(&self, (least, most): (f64, f64)) -> bool {
        self.exceeds((25.0 * self.sigma).clamp(least, most))
    }
}
