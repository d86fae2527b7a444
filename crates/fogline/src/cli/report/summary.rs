//! `summary.json`, which also heads the report and ends the terminal's output.

use std::time::Instant;

use fogline::{Pipeline, Recording, Score};
use serde::Serialize;
use serde_json::{Map, Value};

use super::Results;

/// A name and a text.
type Row = (&'static str, String);

#[derive(Serialize)]
#[cfg_attr(test, derive(Default))]
pub struct Summary {
    scans: u64,
    duration_s: f64,
    wall_s: f64,
    pub stage_ms: Map<String, Value>,
    keyframes: usize,
    /// Those kept.
    loops: usize,
    pub warnings: Vec<String>,
    loops_rejected: usize,
    method: &'static str,
    base_frame: String,
    radar_topics: Vec<String>,
    imu_topic: Option<String>,
    distance_m: f64,
    /// Of the poses, those that have a place in the map.
    share_in_map: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    errors: Option<Score>,
    #[serde(skip_serializing_if = "Option::is_none")]
    odometry_errors: Option<Score>,
    #[serde(skip)]
    is_in_saved_map: bool,
}

impl Summary {
    pub fn new(
        recording: &Recording,
        pipeline: &Pipeline,
        Results { history, trajectory, map, errors, is_in_saved_map, .. }: &Results,
        warnings: Vec<String>,
        started: Instant,
    ) -> Self {
        let steps = || history.samples.windows(2);
        Self {
            scans: history.scans,
            duration_s: history.samples.last().map_or(0.0, |last| last.stamp.seconds_since(history.samples[0].stamp)),
            wall_s: started.elapsed().as_secs_f64(),
            stage_ms: pipeline
                .time_spent()
                .into_iter()
                .map(|(name, time)| (name.into(), (time.as_secs_f64() * 1e3 / history.scans as f64).into()))
                .collect(),
            keyframes: map.keyframes.len(),
            loops: map.kept_loops(),
            loops_rejected: map.loops.len() - map.kept_loops(),
            warnings,
            method: pipeline.method(),
            base_frame: history.base_frame.clone(),
            radar_topics: recording
                .radar_topics()
                .iter()
                .filter(|topic| pipeline.radar_topics().contains(topic))
                .cloned()
                .collect(),
            imu_topic: recording.imu_topic().map(String::from),
            distance_m: steps().fold(0.0, |sum, pair| {
                sum + (pair[1].odom_from_base.translation.vector - pair[0].odom_from_base.translation.vector).norm()
            }),
            share_in_map: trajectory.poses.len() as f64 / history.samples.len() as f64,
            errors: errors.as_ref().map(|errors| errors.of_trajectory.clone()),
            odometry_errors: errors.as_ref().map(|errors| errors.of_odometry.clone()),
            is_in_saved_map: *is_in_saved_map,
        }
    }

    /// The few rows that end a run.
    pub fn describe(&self) -> Vec<Row> {
        let radars = match &self.radar_topics[..] {
            [one] => one.clone(),
            all => format!("{} radars", all.len()),
        };
        let imu = self.imu_topic.as_deref().unwrap_or("no IMU");
        let mut rows = vec![("Input", format!("{radars} and {imu}, by {}", self.method))];
        rows.extend(self.drive());
        if let Some(score) = &self.errors {
            let plane = if score.planar { " in the plane" } else { "" };
            let before = self.odometry_ate().map(|text| format!("; {text}"));
            rows.push(("ATE", format!("{:.3} m{plane}{}", score.ate_m, before.unwrap_or_default())));
            let drift = score.drift_percent.zip(score.drift_deg_per_100m);
            rows.extend(drift.map(|(percent, degrees)| ("Drift", format!("{percent:.3} %, {degrees:.3} °/100 m"))));
        }
        rows.push(self.speed());
        if !self.warnings.is_empty() {
            rows.push(("Warnings", format!("{}, each with its fix in the report", self.warnings.len())));
        }
        rows
    }

    /// The rows of the report's table.
    pub fn in_full(&self) -> Vec<Row> {
        let mut rows = vec![
            ("Radar", self.radar_topics.join(", ")),
            ("IMU", self.imu_topic.clone().unwrap_or("none".into())),
            ("Method", format!("{}, giving poses of '{}'", self.method, self.base_frame)),
        ];
        rows.extend(self.drive());
        rows.extend(self.errors.iter().flat_map(crate::cli::eval::describe));
        rows.extend(self.odometry_ate().map(|text| ("Odometry", format!("ATE {text}"))));
        rows.push(self.speed());
        rows
    }

    /// The figures that head the report.
    pub fn figures(&self) -> Vec<Row> {
        let score = self.errors.as_ref();
        let figures = [
            ("Distance", Some(self.distance())),
            ("Duration", Some(self.duration())),
            (if self.is_in_saved_map { "Loops in the map" } else { "Loops closed" }, Some(self.loops.to_string())),
            ("Localised", self.localised_percent().map(|percent| format!("{percent} %"))),
            ("Error (ATE)", score.map(|score| format!("{:.2} m", score.ate_m))),
            ("Drift", score.and_then(|score| score.drift_percent).map(|percent| format!("{percent:.2} %"))),
            ("Speed", Some(format!("{}× real time", self.times_real_time()))),
            ("Warnings", self.warnings.is_empty().then(|| "none".into())),
        ];
        figures.into_iter().filter_map(|(name, text)| Some((name, text?))).collect()
    }

    fn drive(&self) -> impl Iterator<Item = Row> {
        let loops = match (self.loops, self.loops_rejected) {
            (0, 0) => "no loops".into(),
            (kept, 0) => format!("loops: {kept} closed"),
            (kept, rejected) => format!("loops: {kept} closed, {rejected} rejected"),
        };
        let rows = [
            ("Drive", format!("{} in {}, {} scans", self.distance(), self.duration(), self.scans)),
            ("Map", format!("{} keyframes; {loops}", self.keyframes)),
        ];
        rows.into_iter().chain(self.localised_percent().map(|own| ("Localised", format!("for {own} % of the scans"))))
    }

    fn speed(&self) -> Row {
        ("Speed", format!("{:.2} s, {} times real time", self.wall_s, self.times_real_time()))
    }

    fn distance(&self) -> String {
        match self.distance_m {
            ..1000.0 => format!("{:.1} m", self.distance_m),
            _ => format!("{:.2} km", self.distance_m / 1000.0),
        }
    }

    fn duration(&self) -> String {
        match self.duration_s {
            ..180.0 => format!("{:.1} s", self.duration_s),
            _ => format!("{:.1} min", self.duration_s / 60.0),
        }
    }

    fn times_real_time(&self) -> String {
        let factor = self.duration_s / self.wall_s;
        format!("{factor:.*}", usize::from(factor < 10.0))
    }

    /// `None` if every pose has a place in the map.
    fn localised_percent(&self) -> Option<f64> {
        (self.share_in_map < 1.0).then(|| (100.0 * self.share_in_map).floor())
    }

    /// `None` where the trajectory is the odometry.
    fn odometry_ate(&self) -> Option<String> {
        let ate_m = self.odometry_errors.as_ref()?.ate_m;
        match self.is_in_saved_map {
            true => Some(format!("{ate_m:.3} m without the map")),
            false => (self.loops > 0).then(|| format!("{ate_m:.3} m before loop closure")),
        }
    }
}
