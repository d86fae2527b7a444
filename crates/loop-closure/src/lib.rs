//! The loop-closure stage, after Dr-PoGO (Le Gentil, Li, Brizi and Barfoot): finds the earlier keyframes that show the
//! same place as a new one. Whether a loop is true is for the pose graph to decide.
//!
//! Internal to Fogline: only what the `fogline` crate exports is stable.

mod direct;
mod features;
mod image;
mod lift;
mod localiser;
mod pair;
mod places;
mod ransac;
mod raplace;
#[cfg(test)]
mod testing;
mod view;

use std::cell::LazyCell;
use std::sync::Arc;

use fogline_core::config::{Config, LoopsConfig};
use fogline_core::keyframe::{Keyframe, Loop, Map};

pub use localiser::{Localiser, Whereabouts};
use places::{Candidate, Places};
use view::View;

/// While loops come where they are expected, every so many keyframes also search elsewhere, in case those are false.
const SEARCH_PERIOD: u32 = 4;
/// Keyframes that are fewer than this from a closed one would only say the same again.
const APART_FROM_CLOSED: usize = 6;

pub struct LoopClosure {
    config: LoopsConfig,
    places: Places,
}

impl LoopClosure {
    pub fn new(config: &Config) -> Self {
        Self { config: config.loops.clone(), places: Places::new(config.loops.max_drift) }
    }

    /// Forgets all places but those of a saved map.
    pub fn start_from(&mut self, map: &Map) {
        self.places = Places::new(self.config.max_drift);
        map.keyframes.iter().for_each(|placed| self.remember(&placed.keyframe));
    }

    /// Takes a keyframe whose loops have been sought before.
    pub fn remember(&mut self, keyframe: &Arc<Keyframe>) {
        self.places.push(keyframe.clone());
    }

    /// The loops that end at this keyframe.
    pub fn push(&mut self, keyframe: &Arc<Keyframe>) -> Vec<Loop> {
        if !self.config.enabled || keyframe.is_provisional {
            return Vec::new();
        }
        self.places.push(keyframe.clone());
        let found = self.search(keyframe);
        if let Some((candidate, first)) = found.first() {
            self.places.follow(candidate, first);
        }
        found.into_iter().map(|(_, own)| own).collect()
    }

    /// First where the last loop makes one expected, and then at the place that looks most alike.
    fn search(&self, keyframe: &Keyframe) -> Vec<(Candidate, Loop)> {
        let view = LazyCell::new(|| View::of(keyframe));
        let register = |candidate| self.register(candidate, keyframe, &view);
        let expected = self.places.expected();
        let tried = expected.as_ref().map(|candidate| candidate.index);
        let mut found = Vec::from_iter(expected.and_then(register));
        if found.is_empty() || keyframe.id.index.is_multiple_of(SEARCH_PERIOD) {
            let apart = if found.is_empty() { 1 } else { APART_FROM_CLOSED };
            let is_new = |candidate: &Candidate| tried.is_none_or(|tried| tried.abs_diff(candidate.index) >= apart);
            found.extend(self.places.most_alike().filter(is_new).and_then(register));
        }
        found
    }

    /// `None` unless the local maps fit, at a pose that the odometry's drift allows.
    fn register(&self, candidate: Candidate, keyframe: &Keyframe, view: &View) -> Option<(Candidate, Loop)> {
        let earlier = (&*candidate.keyframe, &View::of(&candidate.keyframe));
        let found = pair::register(earlier, (keyframe, view), &candidate.turns, self.config.min_score)?;
        self.places.is_plausible(&candidate.keyframe, keyframe, &found).then_some((candidate, found))
    }
}

/// Registers two keyframes by their local maps alone. `None` unless they show the same place.
pub fn register_unguided(earlier: &Keyframe, later: &Keyframe, config: &LoopsConfig) -> Option<Loop> {
    let (raplace, views) = (raplace::RaPlace::default(), [earlier, later].map(View::of));
    let [first, second] = views.each_ref().map(|view| raplace.describe(&view.dots, view.reach_m));
    let turns: Vec<f32> = raplace.compare(&first, &second).turns().take(places::MAX_TURNS).collect();
    pair::register((earlier, &views[0]), (later, &views[1]), &turns, config.min_score)
}
