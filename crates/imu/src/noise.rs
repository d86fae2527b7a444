//! Measures the IMU's white noise as mounted, since vibration often dwarfs the data sheet's figure.

use fogline_core::Vec6;
use fogline_core::config::ImuConfig;

/// The running mean forgets over this many samples.
const MEMORY_SAMPLES: f64 = 200.0;

pub(crate) struct NoiseMeter {
    floor_squared: Vec6,
    measured_squared: Vec6,
    previous: [Vec6; 3],
    count: f64,
}

impl NoiseMeter {
    pub fn new(config: &ImuConfig) -> Self {
        let floor_squared =
            Vec6::from_fn(|axis, _| if axis < 3 { config.gyro_noise } else { config.accel_noise }.powi(2));
        Self { floor_squared, measured_squared: Vec6::zeros(), previous: [Vec6::zeros(); 3], count: 0.0 }
    }

    /// The squared noise densities after this reading. A third difference removes smooth motion, and has twenty times
    /// the variance of the white noise.
    pub fn push(&mut self, reading: &Vec6, dt: f64) -> Vec6 {
        self.count += 1.0;
        if self.count > 3.0 {
            let bend = reading - 3.0 * (self.previous[2] - self.previous[1]) - self.previous[0];
            let share = 1.0 / (self.count - 3.0).min(MEMORY_SAMPLES);
            self.measured_squared += (bend.component_mul(&bend) * (dt / 20.0) - self.measured_squared) * share;
        }
        self.previous = [self.previous[1], self.previous[2], *reading];
        self.measured_squared.sup(&self.floor_squared)
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

    use super::*;

    #[test]
    fn finds_the_density_under_smooth_motion_and_keeps_the_floor() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(7);
        let mut meter = NoiseMeter::new(&ImuConfig::default());
        let mut squared = Vec6::zeros();
        for k in 0..2000 {
            let noise = 0.05 / 0.1 * rng.sample::<f64, _>(rand_distr::StandardNormal);
            squared = meter.push(&Vec6::new(0.0, 0.0, 0.0, 3.0 * (0.05 * k as f64).sin() + noise, 0.0, 0.0), 0.01);
        }
        assert!((squared[3].sqrt() - 0.05).abs() < 0.008, "{squared}");
        assert_eq!(squared[0], ImuConfig::default().gyro_noise.powi(2));
    }
}
