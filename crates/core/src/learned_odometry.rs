//! What the registration stage asks of a learned method.

use crate::messages::{LabelledScan, Twist};
use crate::{Pose, Vec6};

/// One radar's motion, in its own frame.
#[derive(Clone, Debug)]
pub struct RadarMotion {
    pub start_from_radar: Pose,
    pub twist: Twist,
    /// How fast the variances of position and rotation grow, m²/s and rad²/s.
    pub drift: Vec6,
}

pub trait LearnedOdometry: Send {
    /// Forgets the scans before this one. The twist is a first guess.
    fn start(&mut self, scan: &LabelledScan, twist_radar: &Vec6);

    /// `None` if the scan has too few points or matches. It is then as if the scan had not come.
    fn track(&mut self, scan: &LabelledScan) -> Option<RadarMotion>;
}
