//! Keyframes with their local maps, the loops between them, and the map that both make.

use std::collections::HashMap;
use std::sync::Arc;

use crate::{Mat6, Pose, Rotation, Stamp, Vec3, lie};

/// Names a keyframe within a map.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct KeyframeId {
    /// One unbroken run of odometry: about its first stamp, or for a saved map's drives a number that no stamp has.
    pub drive: i64,
    /// Counts that drive's keyframes.
    pub index: u32,
}

impl KeyframeId {
    /// Whether the keyframe came from a saved map.
    pub fn is_saved(&self) -> bool {
        self.drive <= i64::MIN + i64::from(u32::MAX)
    }
}

/// How fine and how wide a local map is. Every length in loop closure is a multiple of one of the two.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct MapScale {
    /// The side of a cell.
    pub cell_m: f64,
    /// The radius.
    pub reach_m: f64,
}

impl MapScale {
    /// For rooms and corridors.
    pub const INDOOR: Self = Self { cell_m: 0.1, reach_m: 25.0 };
    /// For streets.
    pub const OUTDOOR: Self = Self { cell_m: 0.25, reach_m: 100.0 };

    /// One of those two.
    pub fn of(is_outdoor: bool) -> Self {
        if is_outdoor { Self::OUTDOOR } else { Self::INDOOR }
    }
}

/// A piece of the fixed world, in the keyframe's base frame. Integers make it small, and the same after any transport.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MapCell {
    /// x, y and z.
    pub position_cm: [i16; 3],
    /// How strongly or how often it echoed.
    pub weight: u8,
}

impl MapCell {
    /// `strength` runs from 0 to 1.
    #[doc(hidden)]
    #[inline]
    pub fn new(position_base: &Vec3, strength: f64) -> Self {
        Self {
            position_cm: position_base.map(|metres| (100.0 * metres + 0.5f64.copysign(metres)) as i16).into(),
            weight: (255.0 * strength + 0.5) as u8,
        }
    }

    /// In metres.
    #[inline]
    pub fn position(&self) -> Vec3 {
        Vec3::from(self.position_cm.map(f64::from)) * 0.01
    }

    /// The weight, from 0 to 1.
    #[inline]
    pub fn strength(&self) -> f32 {
        f32::from(self.weight) / 255.0
    }
}

/// A place along the drive, with the local map around it.
#[derive(Clone, Debug, PartialEq)]
pub struct Keyframe {
    /// What loops know it by.
    pub id: KeyframeId,
    /// That of its scan.
    pub stamp: Stamp,
    /// Only x, y and heading if `planar`.
    pub odom_from_base: Pose,
    /// Driven since the drive's first keyframe.
    pub distance_m: f64,
    /// Of its pose relative to the keyframe before: position, then rotation, in its own frame.
    #[doc(hidden)]
    pub step_covariance: Mat6,
    /// For how long since that keyframe a gyro has turned the pose.
    #[doc(hidden)]
    pub gyro_s: f64,
    /// Height, roll and pitch are not measured.
    pub planar: bool,
    /// Where gravity gives roll and pitch: their variance.
    #[doc(hidden)]
    pub tilt_variance: Option<f64>,
    /// Turns the local map upright.
    #[doc(hidden)]
    pub level_from_base: Rotation,
    #[doc(hidden)]
    pub scale: MapScale,
    /// The local map is of a spinning radar's intensities, and not of points.
    #[doc(hidden)]
    pub is_of_intensities: bool,
    /// Made because the input ended or paused. The next keyframe takes its place, so no estimate may rest on it.
    #[doc(hidden)]
    pub is_provisional: bool,
    /// The local map, strongest first.
    pub cells: Vec<MapCell>,
}

/// A field of a keyframe or a loop, from a file or from the wire, that no stage could work with.
#[derive(Debug, thiserror::Error)]
#[error("its {0} is not valid")]
pub struct InvalidField(&'static str);

fn first_invalid<const N: usize>(fields: [(&'static str, bool); N]) -> Result<(), InvalidField> {
    fields.into_iter().find(|(_, is_valid)| !is_valid).map_or(Ok(()), |(name, _)| Err(InvalidField(name)))
}

fn is_covariance(matrix: &Mat6) -> bool {
    matrix.iter().all(|value| value.abs() < 1e12) && matrix.diagonal().min() >= 0.0
}

impl Keyframe {
    #[doc(hidden)]
    pub const MAX_CELLS: usize = 100_000;

    /// Of a drive's first keyframe. After a jump of the clock or a respawn, the odom frame goes on instead.
    #[doc(hidden)]
    pub fn starts_odom_frame(&self) -> bool {
        self.odom_from_base.translation.vector.norm() < 0.05
    }

    #[doc(hidden)]
    pub fn check(&self) -> Result<(), InvalidField> {
        let is_amount = |value: f64| (0.0..1e12).contains(&value);
        first_invalid([
            ("odom_from_base", lie::is_sound(&self.odom_from_base)),
            ("level_from_base", lie::is_sound(&lie::pose(Vec3::zeros(), self.level_from_base))),
            ("distance", is_amount(self.distance_m)),
            ("gyro time", is_amount(self.gyro_s)),
            ("tilt_variance", self.tilt_variance.is_none_or(is_amount)),
            ("step_covariance", is_covariance(&self.step_covariance)),
            ("cell size or reach", [MapScale::INDOOR, MapScale::OUTDOOR].contains(&self.scale)),
            ("number of cells", self.cells.len() <= Self::MAX_CELLS),
        ])
    }
}

/// Two keyframes that seem to show the same place.
#[derive(Clone, Debug, PartialEq)]
pub struct Loop {
    /// The earlier one.
    pub from: KeyframeId,
    /// The later one.
    pub to: KeyframeId,
    /// The pose of `to` in `from`.
    pub from_from_to: Pose,
    /// Position, then rotation, in the frame of `to`.
    pub covariance: Mat6,
    /// The scaled correlation of their local maps, from 0 to 1.
    pub score: f64,
}

impl Loop {
    #[doc(hidden)]
    pub fn check(&self) -> Result<(), InvalidField> {
        first_invalid([("pose", lie::is_sound(&self.from_from_to)), ("covariance", is_covariance(&self.covariance))])
    }
}

/// A keyframe in a map.
#[derive(Clone, Debug, PartialEq)]
pub struct PlacedKeyframe {
    /// As odometry made it.
    pub keyframe: Arc<Keyframe>,
    /// Its pose after loop closure.
    pub map_from_base: Pose,
    /// False where a drive began at an unknown place, so that only loops join it to the keyframes before.
    pub follows_previous: bool,
}

/// A loop in a map.
#[derive(Clone, Debug, PartialEq)]
pub struct JudgedLoop {
    /// As loop closure found it.
    pub found: Loop,
    /// False if the pose graph has rejected it.
    pub is_kept: bool,
}

/// All that is needed to draw a map or to go on with it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Map {
    /// In the order in which they were made.
    pub keyframes: Vec<PlacedKeyframe>,
    /// Kept and rejected.
    pub loops: Vec<JudgedLoop>,
}

impl Map {
    /// Each loop with the keyframes that it goes from and to.
    pub fn loops_with_ends(&self) -> impl Iterator<Item = (&JudgedLoop, [&PlacedKeyframe; 2])> {
        let by_id: HashMap<_, _> = self.keyframes.iter().map(|placed| (placed.keyframe.id, placed)).collect();
        self.loops.iter().filter_map(move |own| Some((own, [*by_id.get(&own.found.from)?, *by_id.get(&own.found.to)?])))
    }

    /// How many loops the pose graph has not rejected.
    pub fn kept_loops(&self) -> usize {
        self.loops.iter().filter(|own| own.is_kept).count()
    }
}

/// Where the vehicle is in a map.
#[derive(Clone, Debug)]
pub struct Placement {
    /// Takes odometry into the map.
    pub map_from_odom: Pose,
    /// Of the base frame's position and rotation at the latest keyframe, about the map's axes.
    pub covariance: Mat6,
}
