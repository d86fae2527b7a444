//! Watches a running rig for data that contradict its configuration. It feeds no estimate.

use fogline_core::config::Config;
use fogline_core::messages::{ImuMotion, LabelledScan};
use fogline_core::numeric::thinned;
use fogline_core::{Pose, Stamp, lie};

use crate::{Echoes, Inertial, RadarRig, RadarTrack, Reading};

/// So many seconds are judged at a time; and with fewer than the second, nothing is.
const WINDOW_S: (f64, f64) = (15.0, 4.0);
/// After so many windows with motion, only one is judged in each so many seconds.
const FIRST_WINDOWS: u32 = 3;
const REST_S: f64 = 300.0;
const MAX_SCANS: usize = 5000;
/// Of each radar, the scans that Doppler's scale is judged by; and of all together, those compared with the IMU.
const FLOW_SCANS: usize = 40;
const INERTIAL_SCANS: usize = 320;
/// Its evidence is a short window, so it asks for more than `fogline check` does: of the time offset, in
/// seconds, and of the turn against the IMU and the yaw among radars, in rad.
const OFFSET_TOLERANCE: (f64, f64) = (0.03, 0.08);
const GROSS: (f64, f64) = (0.13, 0.05);
/// In m/s: a median misfit that no sound rig has, and the speed from which it counts as moving.
const MISFIT: f64 = 0.35;
const MOVING: f64 = 0.3;
const ADVICE: &str = "; record a bag, and `fogline check` will write the fix";

#[derive(Default)]
struct Radar {
    frame: String,
    echoes: Vec<Echoes>,
    track: RadarTrack,
}

#[derive(Default)]
pub struct Watch {
    is_on: bool,
    /// Doppler that is unwrapped by the stage is not judged.
    is_unwrapped: bool,
    span: Option<(Stamp, Stamp)>,
    scans: usize,
    rests_until: Option<Stamp>,
    windows: u32,
    windows_with_motion: u32,
    radars: Vec<Radar>,
    imu: Vec<Reading>,
    base_from_imu: Pose,
    wheeled: bool,
    warnings: Vec<String>,
}

impl Watch {
    pub fn new(config: &Config) -> Self {
        Self { is_on: config.doppler.watch, is_unwrapped: config.radar.doppler_span.is_some(), ..Self::default() }
    }

    pub fn push(&mut self, labelled: &LabelledScan, imu: Option<&ImuMotion>) {
        let scan = &labelled.scan;
        if !self.is_on || scan.sweep.is_some() || Some(scan.stamp) < self.rests_until {
            return;
        }
        self.radars.resize_with(self.radars.len().max(scan.radar + 1), Radar::default);
        let radar = &mut self.radars[scan.radar];
        (radar.track.base_from_radar, self.wheeled) = (scan.base_from_radar, scan.wheeled);
        radar.frame.clone_from(&scan.radar_frame);
        radar.echoes.push(Echoes::of(scan));
        radar.track.push(labelled);
        if let Some(ImuMotion { delta, base_from_imu, .. }) =
            imu.filter(|imu| imu.has_accel && imu.delta.duration_s > 1e-4)
        {
            let (turn, seconds) = (lie::log(&delta.rotation), delta.duration_s);
            let accel = lie::exp(&(turn * -0.5)) * delta.velocity / seconds;
            self.imu.push(Reading { stamp: scan.stamp.plus_seconds(-0.5 * seconds), gyro: turn / seconds, accel });
            self.base_from_imu = *base_from_imu;
        }
        (self.span, self.scans) =
            (Some((self.span.map_or(scan.stamp, |(first, _)| first), scan.stamp)), self.scans + 1);
        if self.seconds() >= WINDOW_S.0 || self.scans >= MAX_SCANS {
            self.close_window(scan.stamp);
        }
    }

    fn seconds(&self) -> f64 {
        self.span.map_or(0.0, |(first, last)| last.seconds_since(first))
    }

    fn close_window(&mut self, now: Stamp) {
        let has_moved =
            self.radars.iter().flat_map(|radar| &radar.echoes).filter(|scan| scan.typical_rate() > MOVING).count() * 4
                > self.scans;
        self.warnings = self.judge();
        (self.windows, self.windows_with_motion) = (self.windows + 1, self.windows_with_motion + u32::from(has_moved));
        self.rests_until = (self.windows_with_motion >= FIRST_WINDOWS).then(|| now.plus_seconds(REST_S));
        // One cause is enough, and its consequences would only confuse.
        self.is_on = self.warnings.is_empty();
        self.forget_window();
    }

    pub fn forget_window(&mut self) {
        (self.span, self.scans, self.radars, self.imu) = (None, 0, Vec::new(), Vec::new());
    }

    /// Judges a recording that is shorter than one window.
    pub fn flush(&mut self) {
        if self.windows == 0 && self.seconds() >= WINDOW_S.1 {
            self.warnings = self.judge();
            self.is_on = self.warnings.is_empty();
            self.forget_window();
        }
    }

    pub fn warnings(&self) -> Vec<String> {
        self.warnings.clone()
    }

    fn judge(&self) -> Vec<String> {
        let tracks: Vec<RadarTrack> = self.radars.iter().map(|radar| radar.track.clone()).collect();
        // One radar of several may be fooled by a row of posts. If it is truly wrong, it contradicts the others.
        let mut causes = Vec::new();
        for (judged, radar) in self.radars.iter().enumerate() {
            if (causes.len() + self.radars.len() - judged) * 3 > self.radars.len() {
                causes.extend(self.judge_doppler(radar));
            }
        }
        let found = causes.first().cloned().filter(|_| causes.len() * 3 > self.radars.len());
        Vec::from_iter(
            found.or_else(|| self.judge_rig(&tracks)).or_else(|| self.judge_imu(&tracks)).map(|cause| cause + ADVICE),
        )
    }

    fn judge_doppler(&self, Radar { frame, echoes, .. }: &Radar) -> Option<String> {
        if !self.is_unwrapped && crate::doppler_span(echoes).is_some() {
            return Some(format!("the Doppler of '{frame}' wraps around, and radar.doppler_span is not set"));
        }
        if crate::is_over_cosine(echoes) {
            return Some(format!(
                "the Doppler of '{frame}' is a forward speed over a cosine (radar.doppler_over_cosine)"
            ));
        }
        let scale = crate::doppler_scale(echoes, FLOW_SCANS);
        // Doppler in a large unit is near zero as well, but it has a scale.
        if scale.as_ref().is_none_or(|own| own.measured.abs() < 2.5)
            && crate::speed_that_doppler_hides(echoes).is_some()
        {
            return Some(format!(
                "the Doppler of '{frame}' seems compensated for the vehicle's motion (radar.doppler_field)"
            ));
        }
        let measured = scale.filter(|own| !own.is_right())?.measured;
        let fault = if measured < 0.0 { "sign" } else { "unit" };
        Some(format!(
            "the Doppler {fault} of '{frame}' is wrong: ranges change by {measured:.2} times what it says (radar.doppler_scale)"
        ))
    }

    fn judge_rig(&self, radars: &[RadarTrack]) -> Option<String> {
        let errors =
            (radars.len() > 1).then(|| RadarRig { radars, wheeled: self.wheeled, yaw_rate: None }.fit_plain())??;
        self.radars.iter().zip(errors).find_map(|(Radar { frame, .. }, error)| match error {
            _ if error.yaw.exceeds(GROSS.1) => Some(format!(
                "the mount of '{frame}' is off by {:.0}° in yaw, by the other radars",
                error.yaw.value.to_degrees()
            )),
            _ if error.has_wrong_offset() => Some(format!(
                "'{frame}' has a time offset of {:.0} ms against the other radars",
                1e3 * error.offset.value
            )),
            _ => None,
        })
    }

    fn judge_imu(&self, radars: &[RadarTrack]) -> Option<String> {
        let thin = |track: &RadarTrack| RadarTrack {
            velocities: thinned(&track.velocities, INERTIAL_SCANS / radars.len()).cloned().collect(),
            ..*track
        };
        let fit = Inertial {
            radars: &Vec::from_iter(radars.iter().map(thin)),
            imu: &self.imu,
            base_from_imu: self.base_from_imu,
            wheeled: self.wheeled,
            knows_mount: true,
        }
        .fit_plain()?;
        match fit.significant_turn().map(|turn| turn.angle()) {
            _ if fit.misfit > MISFIT => {
                Some("the IMU contradicts the radar, so its axes, units, mount or clock are wrong".into())
            }
            Some(angle) if angle > GROSS.0 => {
                Some(format!("the mounts or axes of radar and IMU disagree by {:.0}°", angle.to_degrees()))
            }
            _ => fit.offset.is_beyond(OFFSET_TOLERANCE).then(|| {
                format!(
                    "the radar has a time offset of {:.0} ms against the IMU (radar.time_offset)",
                    1e3 * fit.offset.value
                )
            }),
        }
    }
}
