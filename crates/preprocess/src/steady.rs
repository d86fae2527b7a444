//! Takes the jitter out of stamps that were made on arrival.
//!
//! A radar fires at a steady period, and a scan can come late but never early. So the true times, plus the least
//! delay, are the latest steady ticks that lie before all stamps.

use fogline_core::Stamp;

/// The ticks drift towards the stamps by this share of the gap, in case the period is a little too short.
const DRIFT: f64 = 0.003;
/// As a share of the period. A stamp this little before a tick belongs to it.
const EARLY: f64 = 0.1;

#[derive(Default)]
pub struct SteadyClock {
    last: Option<Stamp>,
}

impl SteadyClock {
    pub fn tick(&mut self, stamp: Stamp, period_s: f64) -> Stamp {
        let since_s = self.last.map_or(f64::NEG_INFINITY, |last| stamp.seconds_since(last));
        // More than one period where scans were lost.
        let delay_s = since_s - (since_s / period_s + EARLY).floor().max(1.0) * period_s;
        *self.last.insert(stamp.plus_seconds(-(1.0 - DRIFT) * delay_s.max(0.0)))
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

    use super::*;

    #[test]
    fn delays_of_50_to_120_ms_become_one_delay_even_with_lost_scans() {
        let (mut rng, mut clock) = (Xoshiro256PlusPlus::seed_from_u64(3), SteadyClock::default());
        for k in (0..2000).filter(|k| k % 37 != 36) {
            let fired = Stamp(k * 100_005_000);
            let delay_s = clock.tick(fired.plus_seconds(rng.random_range(0.05..0.12)), 0.1).seconds_since(fired);
            assert!(k < 40 || (0.05..0.062).contains(&delay_s), "scan {k}: {delay_s}");
        }
    }
}
