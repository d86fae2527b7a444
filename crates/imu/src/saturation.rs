//! Notices readings at the end of the sensor's range: an axis that is otherwise noisy repeats its largest value.

use fogline_core::Vec6;

/// Of the gyro, rad/s, and of the accelerometer, m/s²: no range ends below the first, and no motion changes a reading
/// by the second from one sample to the next.
const LEAST_RANGE: [f64; 2] = [0.1, 11.0];
const LEAP: [f64; 2] = [4.0, 100.0];
const MIN_REPEATS: u32 = 3;
/// A noisy axis changes direction in more than this share of the samples, of the last so many.
const NOISY: (f64, f64) = (0.3, 100.0);

#[derive(Clone, Copy, Default)]
struct Axis {
    last: Option<f64>,
    last_change: f64,
    reversals: f64,
    largest: f64,
    repeats: u32,
    is_clipped: bool,
}

#[derive(Default)]
pub(crate) struct Saturation([Axis; 6]);

impl Saturation {
    /// Gyro, then accelerometer.
    pub fn is_clipped(&mut self, reading: &Vec6) -> bool {
        for (index, (axis, value)) in self.0.iter_mut().zip(reading).enumerate() {
            let change = value - axis.last.replace(*value).unwrap_or(*value);
            axis.repeats = if change == 0.0 { axis.repeats.saturating_add(1) } else { 0 };
            axis.largest = axis.largest.max(value.abs());
            let is_extreme = value.abs() > (0.999 * axis.largest).max(LEAST_RANGE[index / 3]);
            let is_held = axis.repeats >= MIN_REPEATS && axis.reversals > NOISY.0;
            axis.is_clipped =
                is_extreme && (is_held || change.abs() > LEAP[index / 3] || (axis.is_clipped && change == 0.0));
            if !axis.is_clipped {
                axis.reversals += (f64::from(u8::from(change * axis.last_change < 0.0)) - axis.reversals) / NOISY.1;
                axis.last_change = change;
            }
        }
        self.0.iter().any(|axis| axis.is_clipped)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn clipped(rate: impl Fn(f64) -> f64) -> usize {
        let mut saturation = Saturation::default();
        (0..1000).filter(|k| saturation.is_clipped(&Vec6::ith(2, rate(f64::from(*k))))).count()
    }

    #[test]
    fn a_clipped_turn_is_noticed_and_a_steady_or_noiseless_one_is_not() {
        let (turn, noise) = (|k: f64| ((k - 300.0) / 400.0).clamp(0.0, 1.0), |k: f64| 0.01 * (k * k).sin());
        assert!((480..505).contains(&clipped(|k| (turn(k) + noise(k)).min(0.5))));
        assert_eq!(clipped(|k| if (500.0..600.0).contains(&k) { 34.9 } else { noise(k) }), 100);
        assert_eq!((clipped(|k| turn(k) + noise(k)), clipped(turn)), (0, 0));
    }
}
