//! DRO's local map, drawn along the poses of another method.

use fogline_core::config::Config;
use fogline_core::messages::{Scan, Twist};
use fogline_core::sweep::Sweep;
use fogline_core::{Pose, lie};

use super::map::BlendedMap;
use super::motion::{HEADING, RATE, State, SweepMotion, VX, X};

pub(crate) struct Sketch {
    pub map: BlendedMap,
}

impl Sketch {
    pub fn new(config: &Config, sweep: &Sweep) -> Self {
        Self { map: BlendedMap::new(config, sweep) }
    }

    /// Also moves the scan's points to where they are at its stamp.
    pub fn add(&mut self, scan: &mut Scan, odom_from_radar: &Pose, twist_radar: &Twist) {
        let (Some(sweep), mut state) = (&scan.sweep, State::zeros()) else { return };
        state.fixed_rows_mut::<2>(X).copy_from(&odom_from_radar.translation.vector.xy());
        state.fixed_rows_mut::<2>(VX).copy_from(&twist_radar.linear().xy());
        (state[HEADING], state[RATE]) = (lie::heading(&odom_from_radar.rotation), twist_radar.angular().z);
        let rows = SweepMotion::new(sweep, None, &state).rows(&state);
        self.map.blend(sweep, &rows, &state);
        super::undistort(scan, &rows, &lie::flattened(odom_from_radar));
    }
}
