//! Localisation in a saved map, which it never changes.
//!
//! A search over the whole map proposes places. Each becomes a candidate, which odometry carries on and the map must
//! confirm again and again. A place is claimed only when one candidate has enough evidence and no other has nearly as much.

mod atlas;
mod track;

use std::sync::Arc;

use fogline_core::config::Config;
use fogline_core::keyframe::{Keyframe, Map, Placement};
use fogline_core::{Mat6, Pose, Vec6, counted_warnings, lie};

use crate::view::View;
use atlas::Atlas;
use track::Track;

/// To be claimed, a candidate needs so many fixes and so much evidence, and this many times that of the next.
const CLAIM_FIXES: u32 = 2;
const CLAIM_EVIDENCE: f64 = 1.5;
const CLAIM_LEAD: f64 = 1.5;
/// A candidate is dropped once its evidence has fallen to this.
const REFUTED: f64 = -0.3;
const MAX_CANDIDATES: usize = 4;
/// After so many keyframes without a fix the whole map is searched too; and after so many, the place is given up.
const DOUBT_AFTER: u32 = 2;
const LOST_AFTER: u32 = 6;
/// The least error of a pose that a user gives, in m and rad.
const GUESS_SIGMAS: Vec6 = Vec6::new(1.5, 1.5, 1.0, 0.05, 0.05, 0.15);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Whereabouts {
    Searching,
    /// At a given pose, which the map has not confirmed yet.
    Guessed,
    Tracking,
    Lost,
}

pub struct Localiser {
    atlas: Atlas,
    last: Option<Arc<Keyframe>>,
    claimed: Option<Track>,
    candidates: Vec<Track>,
    times_lost: u64,
}

impl Localiser {
    pub fn new(config: &Config, map: &Map) -> Self {
        Self {
            atlas: Atlas::new(map, config.loops.min_score),
            last: None,
            claimed: None,
            candidates: Vec::new(),
            times_lost: 0,
        }
    }

    /// Forgets where the vehicle is.
    pub fn reset(&mut self) {
        (self.claimed, self.candidates, self.times_lost) = (None, Vec::new(), 0);
    }

    /// Puts the vehicle, whose odometry is now `odom_from_base`, at this x, y and heading. The covariance is about the
    /// map's axes.
    pub fn guess(&mut self, map_from_base: &Pose, covariance: &Mat6, odom_from_base: &Pose) {
        let mut level = lie::flattened(map_from_base);
        level.translation.z = self.atlas.nearest(&level.translation.vector).map_or(0.0, |near| near.translation.z);
        let given = lie::turned_covariance(&level.rotation.inverse(), covariance).diagonal();
        let variances = given.zip_map(&GUESS_SIGMAS, |given, least| given.max(least * least).min(1e4));
        // It counts as not yet tried against the last keyframe.
        let own = Track::new(&level, &lie::flattened(odom_from_base), Mat6::from_diagonal(&variances));
        (self.claimed, self.candidates) = (Some(Track { misses: 1, ..own }), Vec::new());
        if let Some(last) = self.last.clone() {
            self.follow_claim((&last, &View::of(&last)));
        }
    }

    /// Takes the drive's next keyframe, and looks for it in the map.
    pub fn push(&mut self, keyframe: &Arc<Keyframe>) {
        if keyframe.is_provisional {
            return;
        }
        self.predict(keyframe);
        let query = (&**keyframe, &View::of(keyframe));
        self.follow_claim(query);
        if self.is_sure() {
            return self.candidates.clear();
        }
        self.follow_candidates(query);
        self.search_whole_map(query);
        self.rank_candidates();
        self.decide();
    }

    fn predict(&mut self, keyframe: &Arc<Keyframe>) {
        if let Some(last) = self.last.replace(keyframe.clone()) {
            self.claimed.iter_mut().chain(&mut self.candidates).for_each(|track| track.predict(&last, keyframe));
        }
    }

    fn is_sure(&self) -> bool {
        self.claimed.as_ref().is_some_and(|claimed| claimed.misses < DOUBT_AFTER && claimed.fixes > 0)
    }

    fn follow_claim(&mut self, query: (&Keyframe, &View)) {
        let Some(claimed) = &mut self.claimed else { return };
        let predicted = claimed.pose_of(query.0);
        self.atlas.near(query, &predicted, claimed.radius_m()).iter().for_each(|fix| claimed.correct(fix, query.0));
        if claimed.misses > 0 {
            self.atlas
                .search(query, &predicted, claimed.radius_m())
                .iter()
                .for_each(|fix| claimed.correct(fix, query.0));
        }
        claimed.is_proven |= claimed.misses == 0;
    }

    fn follow_candidates(&mut self, query: (&Keyframe, &View)) {
        for candidate in &mut self.candidates {
            self.atlas
                .near(query, &candidate.pose_of(query.0), candidate.radius_m())
                .iter()
                .for_each(|fix| candidate.correct(fix, query.0));
        }
    }

    /// Each fix confirms the track that it agrees with, or starts a new one.
    fn search_whole_map(&mut self, query: (&Keyframe, &View)) {
        for fix in self.atlas.search(query, &Pose::identity(), f64::INFINITY) {
            match self.claimed.iter_mut().chain(&mut self.candidates).find(|track| track.agrees(&fix, query.0)) {
                Some(track) => track.correct(&fix, query.0),
                None => self.candidates.push(Track::of(&fix, query.0)),
            }
        }
    }

    fn rank_candidates(&mut self) {
        self.candidates.iter_mut().for_each(Track::weigh_miss);
        self.candidates.retain(|candidate| candidate.evidence > REFUTED && candidate.misses < LOST_AFTER);
        self.candidates.sort_by(|a, b| b.evidence.total_cmp(&a.evidence));
        self.candidates.truncate(MAX_CANDIDATES);
    }

    fn decide(&mut self) {
        self.times_lost += u64::from(self.claimed.take_if(|claimed| claimed.misses >= LOST_AFTER).is_some());
        let rival = self.candidates.get(1).map_or(0.0, |second| second.evidence);
        let is_clear = |best: &Track| {
            best.misses == 0 && best.fixes >= CLAIM_FIXES && best.evidence >= CLAIM_EVIDENCE.max(CLAIM_LEAD * rival)
        };
        if self.candidates.first().is_some_and(is_clear)
            && self.claimed.as_ref().is_none_or(|claimed| claimed.misses >= DOUBT_AFTER)
        {
            self.claimed = self.candidates.drain(..).next().map(|best| Track { is_proven: true, ..best });
        }
    }

    pub fn whereabouts(&self) -> Whereabouts {
        match &self.claimed {
            Some(claimed) if claimed.fixes > 0 => Whereabouts::Tracking,
            Some(_) => Whereabouts::Guessed,
            None if self.times_lost > 0 => Whereabouts::Lost,
            None => Whereabouts::Searching,
        }
    }

    /// `None` while it searches or is lost.
    pub fn placement(&self) -> Option<Placement> {
        Some(self.claimed.as_ref()?.placement(self.last.as_deref()))
    }

    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = counted_warnings(&[(
            self.times_lost,
            "times the vehicle was lost in the map, and had no pose there until it was found again; where it left the \
             map or the place has changed, extend the map",
        )]);
        if self.claimed.is_none()
            && self.last.as_ref().is_some_and(|last| last.id.index > 0 && !self.atlas.has_kind_of(last))
        {
            warnings.push(
                "the map was made with another kind of radar or at another scale; map the place with this radar".into(),
            );
        }
        warnings
    }
}
