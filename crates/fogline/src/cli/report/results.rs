//! All that a run has computed, for its files and its report.

use fogline::{Pipeline, Score, ScoreOptions, Trajectory};
use fogline_core::drawing::MapDrawing;
use fogline_core::keyframe::Map;

use super::History;

pub struct Results {
    pub history: History,
    /// After loop closure.
    pub trajectory: Trajectory,
    pub map: Map,
    pub is_in_saved_map: bool,
    pub drawing: MapDrawing,
    pub errors: Option<Errors>,
}

pub struct Errors {
    pub of_trajectory: Score,
    pub of_odometry: Score,
}

impl Results {
    pub fn new(
        pipeline: &Pipeline,
        drawing: impl FnOnce(&Map) -> MapDrawing,
        history: History,
        truth: Option<Trajectory>,
        warnings: &mut Vec<String>,
    ) -> Self {
        let (trajectory, map) = (pipeline.trajectory(), pipeline.map());
        let score = |truth: Trajectory| -> anyhow::Result<Errors> {
            // In the plane where either side has no height.
            let mut options = ScoreOptions::default();
            options.planar =
                history.planar || truth.poses.iter().all(|pose| pose.translation.z == truth.poses[0].translation.z);
            let (of_trajectory, of_odometry) =
                (Score::of(&trajectory, &truth, &options)?, Score::of(&history.odometry(), &truth, &options)?);
            Ok(Errors { of_trajectory, of_odometry })
        };
        // A drive that was never found in its map has a warning of its own.
        let errors = truth.filter(|_| !trajectory.poses.is_empty()).and_then(|truth| {
            score(truth)
                .map_err(|error| {
                    warnings.push(format!("the truth was not used: {error:#}. Give --truth a trajectory of this drive"))
                })
                .ok()
        });
        warnings.extend(errors.as_ref().and_then(|errors| errors.of_trajectory.warning()));
        let is_in_saved_map = map.keyframes.first().is_some_and(|first| first.keyframe.id.is_saved());
        Self { history, trajectory, is_in_saved_map, drawing: drawing(&map), map, errors }
    }

    /// Whether the odometry is worth drawing beside the trajectory.
    pub fn differs_from_odometry(&self) -> bool {
        self.is_in_saved_map || self.map.kept_loops() > 0
    }
}
