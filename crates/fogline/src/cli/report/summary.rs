//! `summary.json`, which also heads the report and ends the terminal's output.

use std::time::Instant;

use fogline::{Pipeline, Recording, Score};
use serde::Serialize;
use serde_json::{Map, Value};

use super::Results;

#[derive(Serialize)]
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
}

impl Summary {
    pub fn new(
        recording: &Recording,
        pipeline: &Pipeline,
        Results { history, trajectory, map, errors, .. }: &Results,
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
                sum + (pair[1].pose.translation.vector - pair[0].pose.translation.vector).norm()
            }),
            share_in_map: trajectory.poses.len() as f64 / history.samples.len() as f64,
            errors: errors.as_ref().map(|errors| errors.of_trajectory.clone()),
            odometry_errors: errors.as_ref().map(|errors| errors.of_odometry.clone()),
        }
    }

    /// Rows of a name and a text.
    pub fn describe(&self) -> Vec<(&'static str, String)> {
        let mut rows = vec![
            ("Radar", self.radar_topics.join(", ")),
            ("IMU", self.imu_topic.clone().unwrap_or("none".into())),
            ("Method", format!("{}, giving poses of '{}'", self.method, self.base_frame)),
            ("Drive", format!("{} scans, {:.1} s, {:.1} m", self.scans, self.duration_s, self.distance_m)),
            (
                "Map",
                format!(
                    "{} keyframes; {} loops closed and {} rejected",
                    self.keyframes, self.loops, self.loops_rejected
                ),
            ),
            ("Speed", format!("{:.2} s, {:.0} times real time", self.wall_s, self.duration_s / self.wall_s)),
        ];
        rows.extend(
            (self.share_in_map < 1.0)
                .then(|| ("Localised", format!("for {:.0} % of the scans", 100.0 * self.share_in_map))),
        );
        rows.extend(self.errors.iter().flat_map(crate::cli::eval::describe));
        let before = self.odometry_errors.iter().filter(|_| self.loops > 0);
        rows.extend(before.map(|score| ("Odometry", format!("ATE {:.3} m before loop closure", score.ate_m))));
        rows
    }
}
