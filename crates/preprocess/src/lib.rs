//! The preprocessing stage: any driver's layout to one scan type, with its mount, in order of stamp.
//!
//! Internal to Fogline: only what the `fogline` crate exports is stable.

mod blockage;
mod cloud;
mod gate;
mod order;
mod polar;
mod repeats;
mod rig;
mod steady;
mod timeline;

use std::collections::BTreeMap;

use fogline_core::config::{Config, RadarConfig};
use fogline_core::input::{RadarData, RadarInput, Transform};
use fogline_core::messages::{MAX_RADARS, Scan};
use fogline_core::{Stamp, counted_warnings};

use blockage::Blockage;
pub use cloud::has_doppler;
pub use gate::Detection;
use gate::Gate;
use order::{PendingScan, StampOrder};
pub use polar::{has_row_times, is_named_like_radar, is_radar_image};
use repeats::Repeats;
use rig::Rig;
pub use steady::SteadyClock;
use timeline::{Admitted, Timeline};

#[derive(Debug, thiserror::Error)]
pub enum PreprocessError {
    #[error("{topic}: the cloud has no {what} field; it has: {found}. {fix}")]
    MissingField { topic: String, what: String, found: String, fix: &'static str },
    #[error("{topic}: malformed message: {cause}. Check the driver that wrote it")]
    Malformed { topic: String, cause: String },
    #[error(
        "{topic}: no mount for this radar: no transform leads from '{base}' to its frame '{frame}', and {why}. \
         Known transforms: {known}. Publish it on /tf_static, or set mounts.{frame}.xyz and mounts.{frame}.rpy_deg; \
         to use one radar alone, set radar.topics"
    )]
    NoMount { topic: String, frame: String, base: String, why: &'static str, known: String },
    #[error(
        "{topic} and {other} both use the frame '{frame}', which has no mount, so the radars cannot be told apart. \
         Give each a mount (mounts.NAME.topic, .xyz and .rpy_deg), or choose one with radar.topics"
    )]
    SharedFrame { topic: String, other: String, frame: String },
    #[error(
        "{topic}: the range resolution of this polar image, which has {bins} bins, is unknown. Set \
         spinning.range_resolution to the metres a bin, or use a file from config/"
    )]
    UnknownResolution { topic: String, bins: usize },
    #[error("{topic}: more than {MAX_RADARS} radars. Choose some with radar.topics")]
    TooManyRadars { topic: String },
}

/// A sweep that comes this many turns after the last leaves a gap.
const GAP_TURNS: f64 = 1.6;

struct Radar {
    config: RadarConfig,
    clock: SteadyClock,
    blockage: Blockage,
}

pub struct Preprocess {
    config: Config,
    gate: Gate,
    timeline: Timeline,
    order: StampOrder,
    rig: Rig,
    repeats: Repeats,
    /// By topic.
    radars: BTreeMap<String, Radar>,
    next_sequence: u64,
    empty_scans: u64,
    last_sweep: Option<Stamp>,
    sweep_gaps: u64,
}

impl Preprocess {
    pub fn new(config: &Config) -> Self {
        let (gate, rig) = (Gate::new(&config.radar), Rig::new(config));
        Self {
            config: config.clone(),
            gate,
            timeline: Timeline::default(),
            order: StampOrder::default(),
            rig,
            repeats: Repeats::new(config.radar.topics.is_empty()),
            radars: BTreeMap::new(),
            next_sequence: 0,
            empty_scans: 0,
            last_sweep: None,
            sweep_gaps: 0,
        }
    }

    /// Forgets the scans and their stamps. The mounts stay, as TF sends them only once, and scans are counted on.
    pub fn reset(&mut self) {
        let earlier = std::mem::replace(self, Self::new(&self.config));
        (self.rig, self.next_sequence) = (earlier.rig, earlier.next_sequence);
    }

    pub fn push_transforms(&mut self, transforms: &[Transform]) {
        self.rig.frames.insert(transforms);
    }

    /// The IMU's frame is the base frame where TF has no `base_link`.
    pub fn set_imu_frame(&mut self, frame: &str) {
        self.rig.imu_frame.get_or_insert_with(|| self.config.imu.frame_or(frame).to_string());
    }

    pub fn push_radar(&mut self, input: RadarInput) -> Result<(), PreprocessError> {
        if self.repeats.left_out.contains_key(&input.topic) {
            return Ok(());
        }
        let Radar { config: radar, clock, blockage } =
            self.radars.entry(input.topic.clone()).or_insert_with(|| Radar {
                config: self.config.radar_on(&input.topic),
                clock: SteadyClock::default(),
                blockage: Blockage::default(),
            });
        let (mut points, mut sweep, mut stamp) = (Vec::new(), None, input.stamp);
        detections(&input, radar, |detection| points.extend(self.gate.admit(detection)))?;
        self.gate.sort_into_cells(&mut points);
        if let RadarData::Image(image) = &input.data {
            let (middle, own) = polar::read(image, stamp, &input.topic, &self.config.spinning)?;
            (points, stamp, sweep) = (polar::points(&own), middle, Some(own));
        }
        if !blockage.admits(&points) {
            self.empty_scans += 1;
            points.clear();
        }
        let stamp = radar.period.map_or(stamp, |period| clock.tick(stamp, period)).plus_seconds(radar.time_offset);
        let scan = PendingScan { topic: input.topic, frame: input.frame, stamp, points, sweep };
        self.repeats.see(&scan);
        let admitted = self.timeline.admit(scan);
        self.put_in_order(admitted);
        Ok(())
    }

    fn put_in_order(&mut self, Admitted { scans, went_back }: Admitted) {
        if went_back {
            self.order.start_again();
        }
        scans.into_iter().for_each(|scan| self.order.push(scan));
    }

    /// The next scan that no earlier one can still overtake. After an error, that scan is gone and the rest remain.
    pub fn pop(&mut self) -> Result<Option<Scan>, PreprocessError> {
        while let Some(pending) = self.order.pop() {
            if !pending.points.is_empty() && self.repeats.admits(&pending.topic) {
                let scan = self.rig.mount(pending, self.next_sequence)?;
                self.next_sequence += 1;
                self.count_gap(&scan);
                return Ok(Some(scan));
            }
        }
        Ok(None)
    }

    fn count_gap(&mut self, scan: &Scan) {
        if let Some(last) = scan.sweep.as_ref().and_then(|_| self.last_sweep.replace(scan.stamp)) {
            self.sweep_gaps += u64::from(scan.stamp.seconds_since(last) > GAP_TURNS * scan.duration_s());
        }
    }

    /// Lets `pop` return every scan that is held now, because the input has ended or paused.
    pub fn flush(&mut self) {
        let admitted = self.timeline.flush();
        self.put_in_order(admitted);
        self.order.flush();
    }

    /// The topics of the radars that see nothing now.
    pub fn blocked(&self) -> impl Iterator<Item = &str> {
        self.radars.iter().filter(|(_, radar)| radar.blockage.is_blocked()).map(|(topic, _)| topic.as_str())
    }

    /// The scans that came too late, twice or with a wild stamp.
    pub fn dropped(&self) -> u64 {
        self.order.late + self.timeline.dropped
    }

    /// The topics whose scans have been used, in the order of `Scan::radar`.
    pub fn topics(&self) -> Vec<String> {
        self.rig.topics()
    }

    /// The topics that repeat another or hold tracked objects, each with a sentence that says so.
    pub fn left_out(&self) -> &BTreeMap<String, String> {
        &self.repeats.left_out
    }

    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = counted_warnings(&[
            (
                self.empty_scans,
                "empty scans were skipped; if many, check that the radar's view is clear, and radar.min_range and \
                 radar.max_range",
            ),
            (
                self.timeline.jumps,
                "times the radars' clock jumped, and odometry went on from its last pose; set the clock before the \
                 drivers start, and run separate drives separately",
            ),
            (
                self.timeline.dropped,
                "scans were skipped because their stamp lay far from the others; if many, try `fogline check`",
            ),
            (
                self.sweep_gaps,
                "gaps in the spinning radar's scans were bridged; check that its network and the recorder keep up",
            ),
            (
                self.gate.not_finite,
                "points with a NaN or infinite value were skipped; this is harmless if the driver pads its scans \
                 with them, and otherwise a fault to fix in the driver",
            ),
            (
                self.order.late,
                "scans were skipped because their stamp repeated or lay before scans already used; if many, try `fogline check`",
            ),
        ]);
        warnings.extend(self.rig.warning.iter().chain(self.left_out().values()).cloned());
        warnings
    }
}

/// Every point of a scan, on the true axes and with its Doppler in m/s, before any gate. An image has none.
pub fn detections(
    input: &RadarInput,
    config: &RadarConfig,
    mut emit: impl FnMut(Detection),
) -> Result<(), PreprocessError> {
    let corrected = |own: Detection| {
        let position_radar = config.axes.apply(&own.position_radar);
        // From vx / cos(azimuth) to vx cos(azimuth), which is the range rate of what does not move sideways.
        let share =
            if config.doppler_over_cosine { position_radar.x.powi(2) / position_radar.norm_squared() } else { 1.0 };
        emit(Detection { position_radar, doppler: own.doppler * config.doppler_scale * share, ..own })
    };
    match &input.data {
        RadarData::Cloud(cloud) => cloud::read(cloud, &input.topic, config, corrected)?,
        RadarData::Returns(returns) => returns.iter().map(Detection::from).for_each(corrected),
        RadarData::Image(_) => {}
    }
    Ok(())
}

/// Whether a topic is one of the clouds that Fogline's own nodes publish, which must not be taken for a radar.
/// Those lie beside a topic called `points_static`.
pub fn is_own_output<'a>(topic: &str, mut all_topics: impl Iterator<Item = &'a str>) -> bool {
    let (namespace, name) = topic.rsplit_once('/').unwrap_or(("", topic));
    let is_beside = |other: &str| other.strip_suffix("/points_static") == Some(namespace);
    ["points", "points_static", "points_moving", "map_points"].contains(&name) && all_topics.any(is_beside)
}
