//! Notices readings that cannot be in SI units.

use fogline_core::input::ImuSample;

const MIN_SAMPLES: u64 = 100;
/// In rad/s, more than most gyros can read; in °/s, a gentle bend.
const WILD_RATE: f64 = 12.0;

#[derive(Default)]
pub(crate) struct Units {
    samples: u64,
    wild_rates: u64,
    /// Samples with far less than gravity, and with far more.
    weak: u64,
    strong: u64,
}

impl Units {
    pub fn push(&mut self, sample: &ImuSample) {
        self.samples += 1;
        self.wild_rates += u64::from(sample.gyro.norm() > WILD_RATE);
        self.weak += u64::from(sample.accel.norm() < 3.0);
        self.strong += u64::from(sample.accel.norm() > 25.0);
    }

    pub fn warnings(&self) -> impl Iterator<Item = String> {
        let found = [
            (
                self.wild_rates * 50,
                "the IMU's rates are too high for rad/s; if they are in degrees, set imu.gyro_scale: 0.0174533",
            ),
            (self.weak * 2, "the IMU's acceleration is far below gravity; if it is in g, set imu.accel_scale: 9.80665"),
            (self.strong * 2, "the IMU's acceleration is far above gravity, so it is not in m/s²; set imu.accel_scale"),
        ];
        found.into_iter().filter(|(votes, _)| *votes > self.samples.max(MIN_SAMPLES)).map(|(_, text)| text.to_string())
    }
}
