use std::fmt;

const NANOS_PER_SECOND: i64 = 1_000_000_000;

/// A time on the recording's header clock, in nanoseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Stamp(pub i64);

impl Stamp {
    /// From the two fields of a builtin_interfaces/Time.
    pub fn from_ros(sec: i32, nanosec: u32) -> Self {
        Self(i64::from(sec) * NANOS_PER_SECOND + i64::from(nanosec))
    }

    /// `sec` and `nanosec` of a builtin_interfaces/Time.
    pub fn to_ros(self) -> (i32, u32) {
        (self.0.div_euclid(NANOS_PER_SECOND) as i32, self.0.rem_euclid(NANOS_PER_SECOND) as u32)
    }

    /// Negative if `earlier` is later.
    pub fn seconds_since(self, earlier: Self) -> f64 {
        self.0.saturating_sub(earlier.0) as f64 / NANOS_PER_SECOND as f64
    }

    /// Rounds to the nanosecond, and saturates.
    pub fn plus_seconds(self, seconds: f64) -> Self {
        Self(self.0.saturating_add((seconds * NANOS_PER_SECOND as f64).round() as i64))
    }
}

/// Decimal seconds, exact to the nanosecond.
impl fmt::Display for Stamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (nanos, unit) = (self.0.unsigned_abs(), NANOS_PER_SECOND as u64);
        write!(f, "{}{}.{:09}", if self.0 < 0 { "-" } else { "" }, nanos / unit, nanos % unit)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn prints_every_nanosecond() {
        assert_eq!(Stamp(1_532_402_927_000_000_007).to_string(), "1532402927.000000007");
        assert_eq!(Stamp(-1).to_string(), "-0.000000001");
    }

    #[test]
    fn survives_the_ros_split() {
        for stamp in [Stamp(0), Stamp(-5), Stamp(1_700_000_000_999_999_999)] {
            let (sec, nanosec) = stamp.to_ros();
            assert_eq!(Stamp::from_ros(sec, nanosec), stamp);
        }
    }
}
