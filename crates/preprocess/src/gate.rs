//! Drops unusable detections and sorts the rest into angular cells.

use std::f32::consts::{FRAC_PI_2, PI};

use fogline_core::config::RadarConfig;
use fogline_core::input::RadarReturn;
use fogline_core::messages::RadarPoint;
use fogline_core::{Vec3, lanes};
use wide::f32x8;

/// Nothing that a radar sees moves faster, in m/s; larger values are filler or corruption.
const MAX_RANGE_RATE: f64 = 1000.0;

/// One point of a scan, before any gate.
#[derive(Debug, PartialEq)]
pub struct Detection {
    pub position_radar: Vec3,
    pub doppler: f64,
    pub strength: f64,
}

impl From<&RadarReturn> for Detection {
    fn from(polar: &RadarReturn) -> Self {
        let (azimuth, elevation) = (f64::from(polar.azimuth), f64::from(polar.elevation));
        let bearing = Vec3::new(elevation.cos() * azimuth.cos(), elevation.cos() * azimuth.sin(), elevation.sin());
        let position_radar = bearing * f64::from(polar.range);
        Self { position_radar, doppler: polar.doppler_velocity.into(), strength: polar.amplitude.into() }
    }
}

pub(crate) struct Gate {
    config: RadarConfig,
    pub not_finite: u64,
}

impl Gate {
    pub fn new(config: &RadarConfig) -> Self {
        Self { config: config.clone(), not_finite: 0 }
    }

    #[inline]
    pub fn admit(&mut self, detection: Detection) -> Option<RadarPoint> {
        let position = detection.position_radar;
        let (range, range_rate) = (position.norm(), detection.doppler);
        if !(range.is_finite() && range_rate.is_finite()) {
            self.not_finite += 1;
            return None;
        }
        let is_in_range = (self.config.min_range..=self.config.max_range).contains(&range);
        (is_in_range && range_rate.abs() < MAX_RANGE_RATE).then(|| RadarPoint {
            position_radar: position,
            range_rate,
            rcs_db: if detection.strength.is_finite() { detection.strength.clamp(-1e6, 1e6) } else { 0.0 },
            azimuth_cell: 0,
            elevation_cell: 0,
        })
    }

    /// Gives admitted points their cells.
    pub fn sort_into_cells(&self, points: &mut [RadarPoint]) {
        let cells = |angle: f32x8, width_deg: f64| (angle.to_degrees() / width_deg as f32).to_array();
        for points in points.chunks_mut(8) {
            let [x, y, z]: [f32x8; 3] =
                [0, 1, 2].map(|axis| lanes::of(points, |point| point.position_radar[axis] as f32));
            let azimuths = cells(y.atan2(x) + PI, self.config.azimuth_cell_deg);
            let elevations = cells((z / (x * x + y * y).sqrt()).atan() + FRAC_PI_2, self.config.elevation_cell_deg);
            for (lane, point) in points.iter_mut().enumerate() {
                (point.azimuth_cell, point.elevation_cell) = (azimuths[lane] as u8, elevations[lane] as u8);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gates_count_and_cells_follow_the_angles() {
        let mut gate = Gate::new(&RadarConfig::default());
        let mut admit = |range, doppler_velocity| {
            gate.admit(
                (&RadarReturn { range, azimuth: 0.44, elevation: -0.1, doppler_velocity, amplitude: 3.0 }).into(),
            )
        };
        let mut point = admit(10.0, 2.0).unwrap();
        Gate::new(&RadarConfig::default()).sort_into_cells(std::slice::from_mut(&mut point));
        assert!(point.position_radar.y > 0.0 && point.position_radar.z < 0.0);
        assert_eq!((point.range_rate, point.azimuth_cell, point.elevation_cell), (2.0, 20, 16));
        for (range, doppler) in [(0.0, 0.0), (300.0, 0.0), (f32::NAN, 0.0), (10.0, f32::INFINITY)] {
            assert_eq!(admit(range, doppler), None);
        }
        assert_eq!(gate.not_finite, 2);
    }
}
