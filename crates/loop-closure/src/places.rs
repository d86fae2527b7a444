//! The places seen so far, and which of them a new keyframe may be.

use std::sync::{Arc, OnceLock};

use fogline_core::keyframe::{Keyframe, Loop};
use fogline_core::{Pose, lie};

use crate::raplace::{Descriptor, RaPlace, Similarity};

/// As shares of the maps' reach: the least drive between the two ends of a loop, and how near two keyframes must be
/// for their maps to overlap well.
const MIN_LOOP: f64 = 1.0;
const NEAR: f64 = 0.25;
/// The heading may be off by this, in rad, and by this much more for each metre that position may have drifted.
const HEADING_SLACK: (f64, f64) = (0.25, 0.007);
/// The last loop predicts the next for this many keyframes.
const TRACK_KEYFRAMES: u32 = 25;
/// Only this many places, the likeliest by their keys, are compared in full, however long the drive.
pub(crate) const SHORTLIST: usize = 64;
pub(crate) const MAX_TURNS: usize = 4;

struct Place {
    keyframe: Arc<Keyframe>,
    /// Made when first needed: most of a drive is never near another part of it.
    descriptor: OnceLock<Descriptor>,
    /// It shows nothing that an earlier place does not.
    is_repeat: bool,
}

pub(crate) struct Candidate {
    pub index: usize,
    pub keyframe: Arc<Keyframe>,
    /// The headings to try for the query in this keyframe's frame.
    pub turns: Vec<f32>,
}

pub(crate) struct Places {
    raplace: RaPlace,
    max_drift: f64,
    all: Vec<Place>,
    /// The last loop: the index of its later keyframe, its earlier one's drive, and that drive's odom frame from ours.
    track: Option<(u32, i64, Pose)>,
}

impl Places {
    pub fn new(max_drift: f64) -> Self {
        Self { raplace: RaPlace::default(), max_drift, all: Vec::new(), track: None }
    }

    /// The keyframe is the query from now on.
    pub fn push(&mut self, keyframe: Arc<Keyframe>) {
        let is_same_drive = self.all.last().is_some_and(|last| last.keyframe.id.drive == keyframe.id.drive);
        self.track =
            self.track.filter(|(index, ..)| is_same_drive && keyframe.id.index.abs_diff(*index) <= TRACK_KEYFRAMES);
        self.all.push(Place { keyframe, descriptor: OnceLock::new(), is_repeat: false });
    }

    fn describe<'a>(&self, Place { keyframe, descriptor, .. }: &'a Place) -> &'a Descriptor {
        descriptor.get_or_init(|| self.raplace.describe(&crate::view::dots(keyframe), keyframe.scale.reach_m as f32))
    }

    /// The likeliest of the places that odometry or the last loop puts near the query. First visits are preferred, so
    /// that the loops of many laps do not tie each lap to every other.
    pub fn expected(&self) -> Option<Candidate> {
        let query = self.all.last()?;
        let near = |index: usize| {
            let place = &self.all[index];
            let tracked = self.track.filter(|(_, drive, _)| *drive == place.keyframe.id.drive).map(|track| track.2);
            let own = (place.keyframe.id.drive == query.keyframe.id.drive).then(Pose::identity);
            let between = place.keyframe.odom_from_base.inverse() * tracked.or(own)? * query.keyframe.odom_from_base;
            let share = between.translation.vector.xy().norm() / (NEAR * query.keyframe.scale.reach_m);
            (share < 1.0).then_some((index, place, share as f32, lie::heading(&between.rotation) as f32))
        };
        let mut near: Vec<_> = self.within_gate().filter_map(|(index, _)| near(index)).collect();
        near.sort_by(|a, b| a.1.is_repeat.cmp(&b.1.is_repeat).then(a.2.total_cmp(&b.2)));
        let merit = |(index, place, share, turn): (usize, &Place, f32, f32)| {
            let similarity = self.raplace.compare(self.describe(place), self.describe(query));
            (similarity.best() - 0.1 * share - if place.is_repeat { 0.3 } else { 0.0 }, index, similarity, turn)
        };
        let (_, index, similarity, turn) =
            near.into_iter().take(SHORTLIST).map(merit).max_by(|a, b| a.0.total_cmp(&b.0))?;
        self.candidate(index, &similarity, Some(turn))
    }

    /// The place that looks most like the query, of all that drift could have taken it to.
    pub fn most_alike(&self) -> Option<Candidate> {
        let query = self.all.last()?;
        let first_visits = self.within_gate().filter(|(_, place)| !place.is_repeat);
        let mut by_key: Vec<_> = first_visits
            .map(|(index, place)| (self.describe(place).key_distance(self.describe(query)), index))
            .collect();
        if by_key.len() > SHORTLIST {
            by_key.select_nth_unstable_by(SHORTLIST, |a, b| a.0.total_cmp(&b.0));
        }
        let compared = by_key
            .iter()
            .take(SHORTLIST)
            .map(|(_, index)| (*index, self.raplace.compare(self.describe(&self.all[*index]), self.describe(query))));
        let (index, similarity) = compared.max_by(|a, b| a.1.best().total_cmp(&b.1.best()))?;
        self.candidate(index, &similarity, None)
    }

    /// Whether odometry can have drifted as far as the loop says.
    pub fn is_plausible(&self, earlier: &Keyframe, later: &Keyframe, found: &Loop) -> bool {
        self.odometry_between(earlier, later).is_none_or(|(between, slack_m)| {
            let error = between.inverse() * found.from_from_to;
            error.translation.vector.xy().norm() < slack_m
                && lie::heading(&error.rotation).abs() < heading_slack(slack_m)
        })
    }

    /// Takes note of a loop from a candidate to the query.
    pub fn follow(&mut self, candidate: &Candidate, found: &Loop) {
        let Some(query) = self.all.last_mut() else { return };
        let theirs_from_ours =
            candidate.keyframe.odom_from_base * found.from_from_to * query.keyframe.odom_from_base.inverse();
        self.track = Some((found.to.index, found.from.drive, theirs_from_ours));
        query.is_repeat = found.score > 0.7
            && found.from_from_to.rotation.angle() < 0.5
            && found.from_from_to.translation.vector.norm() < 0.5 * NEAR * query.keyframe.scale.reach_m;
    }

    /// The later one's pose in the earlier one's frame, and how far off that may be. `None` between drives.
    fn odometry_between(&self, earlier: &Keyframe, later: &Keyframe) -> Option<(Pose, f64)> {
        let slack_m = self.max_drift * (later.distance_m - earlier.distance_m);
        (earlier.id.drive == later.id.drive).then(|| (earlier.odom_from_base.inverse() * later.odom_from_base, slack_m))
    }

    fn within_gate(&self) -> impl Iterator<Item = (usize, &Place)> {
        let query = self.all.last().map(|place| &place.keyframe);
        let is_within = move |place: &Keyframe, query: &Keyframe| {
            let (driven_m, reach_m) = (query.distance_m - place.distance_m, query.scale.reach_m);
            let apart_m =
                (query.odom_from_base.translation.vector - place.odom_from_base.translation.vector).xy().norm();
            let is_reachable = driven_m > MIN_LOOP * reach_m && apart_m < NEAR * reach_m + self.max_drift * driven_m;
            place.scale == query.scale && (is_reachable || place.id.drive != query.id.drive)
        };
        self.all
            .iter()
            .enumerate()
            .filter(move |(_, place)| query.is_some_and(|query| is_within(&place.keyframe, query)))
    }

    fn candidate(&self, index: usize, similarity: &Similarity, expected_turn: Option<f32>) -> Option<Candidate> {
        let keyframe = self.all[index].keyframe.clone();
        let by_odometry = self.odometry_between(&keyframe, &self.all.last()?.keyframe);
        let is_possible = |turn: &f32| {
            by_odometry.is_none_or(|(between, slack_m)| {
                (f64::from(*turn) - lie::heading(&between.rotation)).cos().acos() <= heading_slack(slack_m)
            })
        };
        let mut turns: Vec<f32> = expected_turn.into_iter().collect();
        let is_new = |turn: &f32| expected_turn.is_none_or(|expected| (turn - expected).cos() < 0.05f32.cos());
        turns.extend(similarity.turns().take(MAX_TURNS).filter(is_possible).filter(is_new));
        (!turns.is_empty()).then_some(Candidate { index, keyframe, turns })
    }
}

fn heading_slack(slack_m: f64) -> f64 {
    HEADING_SLACK.0 + HEADING_SLACK.1 * slack_m
}
