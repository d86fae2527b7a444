//! What a step between two stamps means: an outage to bridge, a late message, or a jump of the clock.

use crate::Stamp;

/// In seconds. A longer silence is an outage, and one longer than the second cannot be bridged.
pub const OUTAGE_S: f64 = 1.5;
pub const MAX_OUTAGE_S: f64 = 10.0;
/// A message that is further behind is on another clock.
pub const MAX_LATE_S: f64 = 2.0;

/// Of two scans in the order in which preprocessing let them go.
pub fn has_jumped(earlier: Stamp, later: Stamp) -> bool {
    !(0.0..=MAX_OUTAGE_S).contains(&later.seconds_since(earlier))
}
