//! A saved map, asked where a keyframe is: near a predicted pose, or anywhere.

use fogline_core::keyframe::{Keyframe, Loop, Map, MapCell, PlacedKeyframe};
use fogline_core::{Mat6, Pose, Rotation, Vec3, lie};

use crate::pair;
use crate::places::{MAX_TURNS, SHORTLIST};
use crate::raplace::{Descriptor, RaPlace};
use crate::view::{self, View};

/// As shares of the maps' reach: how near a saved keyframe must be to help, and how far apart two must be to add anything.
const NEAR: f64 = 0.35;
const APART: f64 = 0.1;
/// So many saved keyframes are drawn together around a predicted pose, and so many are tried in a search.
const JOINED: usize = 3;
const TRIED: usize = 3;
/// Where a pose is predicted there is less room for chance, and this share of a loop's score is enough.
const GUIDED_SCORE: f64 = 0.7;
/// A prediction that is good to this many cells lies on the right peak, and a search around it could only find another.
const CLOSE_CELLS: f64 = 6.0;

/// A keyframe's pose by the map.
pub(super) struct Fix {
    pub map_from_base: Pose,
    /// Position, then rotation, in the base frame.
    pub covariance: Mat6,
    /// The score over the least that a loop needs.
    pub merit: f64,
    /// False where it could as well be further along the road.
    pub is_distinct: bool,
}

pub(super) struct Atlas {
    raplace: RaPlace,
    min_score: Option<f64>,
    places: Vec<(PlacedKeyframe, Descriptor)>,
}

impl Atlas {
    pub fn new(map: &Map, min_score: Option<f64>) -> Self {
        let mut atlas = Self { raplace: RaPlace::default(), min_score, places: Vec::new() };
        atlas.places = map.keyframes.iter().map(|placed| (placed.clone(), atlas.describe(&placed.keyframe))).collect();
        atlas
    }

    fn describe(&self, keyframe: &Keyframe) -> Descriptor {
        self.raplace.describe(&view::dots(keyframe), keyframe.scale.reach_m as f32)
    }

    /// Whether any saved keyframe comes from this kind of radar, at this scale.
    pub fn has_kind_of(&self, keyframe: &Keyframe) -> bool {
        let kind = |own: &Keyframe| (own.scale, own.is_of_intensities);
        self.places.iter().any(|(placed, _)| kind(&placed.keyframe) == kind(keyframe))
    }

    /// `radius_m` is how far off the prediction may be.
    pub fn near(&self, query: (&Keyframe, &View), predicted: &Pose, radius_m: f64) -> Option<Fix> {
        let map_from_level = predicted * query.0.level_from_base.inverse();
        let around = self.around(query.0, predicted, &map_from_level)?;
        let min_score = GUIDED_SCORE * pair::least_score(query.0, self.min_score);
        let is_close = radius_m < CLOSE_CELLS * query.0.scale.cell_m;
        let (found, is_distinct) = pair::register_near((&around, &View::of(&around)), query, is_close, min_score)?;
        Some(Fix { is_distinct, ..self.fix(&map_from_level, &found, query.0) })
    }

    /// The saved keyframes nearest to a pose, as one local map. Those that looked the same way saw the same surfaces.
    fn around(&self, query: &Keyframe, predicted: &Pose, map_from_level: &Pose) -> Option<Keyframe> {
        let reach_m = query.scale.reach_m;
        let cost = |from: &Pose, placed: &PlacedKeyframe| {
            let between = from.inverse() * placed.map_from_base;
            between.translation.vector.norm() / reach_m + 0.05 * between.rotation.angle()
        };
        let mut near: Vec<&PlacedKeyframe> =
            self.within(query, predicted, NEAR * reach_m).map(|(placed, _)| placed).collect();
        near.sort_by(|a, b| cost(predicted, a).total_cmp(&cost(predicted, b)));
        let mut chosen: Vec<&PlacedKeyframe> = Vec::new();
        for placed in near {
            if chosen.len() < JOINED && chosen.iter().all(|other| cost(&other.map_from_base, placed) > APART) {
                chosen.push(placed);
            }
        }
        let mut cells = Vec::new();
        for placed in &chosen {
            let level_from_theirs = map_from_level.inverse() * placed.map_from_base;
            let moved = placed
                .keyframe
                .cells
                .iter()
                .map(|cell| (lie::apply(&level_from_theirs, &cell.position()), cell.strength()));
            cells.extend(
                moved
                    .filter(|(place, _)| place.norm() < reach_m)
                    .map(|(place, strength)| MapCell::new(&place, strength.into())),
            );
        }
        cells.sort_by_key(|cell| std::cmp::Reverse(cell.weight));
        Some(Keyframe { cells, level_from_base: Rotation::identity(), ..*chosen.first()?.keyframe })
    }

    fn within(
        &self,
        query: &Keyframe,
        centre: &Pose,
        radius_m: f64,
    ) -> impl Iterator<Item = &(PlacedKeyframe, Descriptor)> {
        self.places.iter().filter(move |(placed, _)| {
            let apart = placed.map_from_base.translation.vector - centre.translation.vector;
            placed.keyframe.scale == query.scale && apart.xy().norm() < radius_m
        })
    }

    /// The saved keyframe's pose that is nearest from above.
    pub fn nearest(&self, place: &Vec3) -> Option<Pose> {
        let apart = |pose: &Pose| (pose.translation.vector - place).xy().norm();
        self.places.iter().map(|(placed, _)| placed.map_from_base).min_by(|a, b| apart(a).total_cmp(&apart(b)))
    }

    /// With no first guess, against the places that look most alike, of those that `radius_m` around `centre` could show.
    pub fn search(&self, query: (&Keyframe, &View), centre: &Pose, radius_m: f64) -> Vec<Fix> {
        let own = self.describe(query.0);
        let places = self.within(query.0, centre, radius_m + NEAR * query.0.scale.reach_m);
        let mut by_key: Vec<_> = places.map(|place| (place.1.key_distance(&own), place)).collect();
        by_key.sort_by(|a, b| a.0.total_cmp(&b.0));
        let compared = by_key
            .into_iter()
            .take(SHORTLIST)
            .map(|(_, (placed, theirs))| (self.raplace.compare(theirs, &own), placed));
        let mut alike: Vec<_> = compared.collect();
        alike.sort_by(|a, b| b.0.best().total_cmp(&a.0.best()));

        // Neighbours would only say the same again, and hide a street elsewhere that looks as alike.
        let (mut tried, mut fixes) = (Vec::<Vec3>::new(), Vec::new());
        for (similarity, PlacedKeyframe { keyframe, map_from_base, .. }) in alike {
            let place = map_from_base.translation.vector;
            if tried.len() < TRIED && tried.iter().all(|other| (other - place).norm() > NEAR * keyframe.scale.reach_m) {
                tried.push(place);
                let turns: Vec<f32> = similarity.turns().take(MAX_TURNS).collect();
                let found = pair::register((keyframe, &View::of(keyframe)), query, &turns, self.min_score);
                fixes.extend(found.map(|found| self.fix(map_from_base, &found, query.0)));
            }
        }
        fixes
    }

    fn fix(&self, map_from_earlier: &Pose, found: &Loop, query: &Keyframe) -> Fix {
        let merit = found.score / pair::least_score(query, self.min_score).max(0.1);
        Fix {
            map_from_base: map_from_earlier * found.from_from_to,
            covariance: found.covariance,
            merit,
            is_distinct: true,
        }
    }
}
