//! The pose-graph stage: keyframes and loops in; a consistent trajectory and map out.
//!
//! Internal to Fogline: only what the `fogline` crate exports is stable.

mod consistency;
mod drawing;
mod edges;
mod link;
mod solver;
#[cfg(test)]
mod testing;
mod trail;

use std::sync::Arc;

use fogline_core::config::Config;
use fogline_core::keyframe::{JudgedLoop, Keyframe, KeyframeId, Loop, Map, PlacedKeyframe, Placement};
use fogline_core::messages::Odometry;
use fogline_core::{Mat6, Pose, Stamp, counted_warnings, lie};
use rustc_hash::{FxHashMap, FxHashSet};

use consistency::{Closure, Network};
pub use drawing::{draw, draw_from};
use link::Link;
pub use solver::{GraphError, Loops, Outcome, optimise};
use trail::Trail;

/// New loops wait until the graph has grown by this share, so that solving costs the same for each keyframe however
/// long the drive.
const GROWTH: f64 = 0.02;

struct Node {
    keyframe: Arc<Keyframe>,
    /// From the node before, unless only loops can join them.
    step: Option<Link>,
    /// `None` until the node's drive has been found in the map.
    map_from_odom: Option<Pose>,
}

impl Node {
    fn map_from_base(&self) -> Option<Pose> {
        Some(self.map_from_odom? * self.keyframe.odom_from_base)
    }
}

/// How many of each the last solve had.
#[derive(Default, PartialEq)]
struct Solved {
    nodes: usize,
    loops: usize,
}

#[derive(Default)]
pub struct PoseGraph {
    max_drift: f64,
    nodes: Vec<Node>,
    loops: Vec<JudgedLoop>,
    loop_ends: FxHashSet<(KeyframeId, KeyframeId)>,
    /// How many nodes came from a saved map.
    saved_nodes: usize,
    trail: Trail,
    solved: Solved,
    /// Of the last node that is not provisional, against the first, in its own frame.
    covariance: Mat6,
    failed_solves: u64,
}

impl PoseGraph {
    pub fn new(config: &Config) -> Self {
        Self { max_drift: config.loops.max_drift, ..Self::default() }
    }

    /// Forgets all but a saved map. The drive goes on at an unknown place, until loops find it in that map.
    pub fn start_from(&mut self, Map { keyframes, loops }: Map) {
        let saved_nodes = keyframes.len();
        let solved = Solved { nodes: saved_nodes, loops: loops.len() };
        *self = Self { max_drift: self.max_drift, loops, saved_nodes, solved, ..Self::default() };
        for PlacedKeyframe { keyframe, map_from_base, follows_previous } in keyframes {
            let step =
                self.nodes.last().filter(|_| follows_previous).map(|last| edges::step(&last.keyframe, &keyframe));
            let map_from_odom = Some(map_from_base * keyframe.odom_from_base.inverse());
            self.nodes.push(Node { keyframe, step, map_from_odom });
        }
    }

    pub fn push_odometry(&mut self, odometry: &Odometry) {
        self.trail.push(odometry.stamp, odometry.odom_from_base);
    }

    pub fn push_keyframe(&mut self, keyframe: Arc<Keyframe>) {
        self.nodes.pop_if(|last| last.keyframe.is_provisional && last.keyframe.id == keyframe.id);
        let previous = self.nodes.last().filter(|_| self.nodes.len() > self.saved_nodes);
        let step = previous.map(|previous| edges::step(&previous.keyframe, &keyframe));
        let map_from_odom = match previous {
            Some(previous) => edges::carried_on(previous, &keyframe),
            None => self.nodes.is_empty().then(Pose::identity),
        };
        if let Some(step) = step.as_ref().filter(|_| !keyframe.is_provisional) {
            self.covariance = Link { pose: Pose::identity(), covariance: self.covariance }.then(step).covariance;
        }
        self.solved.nodes = self.solved.nodes.min(self.nodes.len());
        self.nodes.push(Node { keyframe, step, map_from_odom });
    }

    /// It may come before its keyframes do, and again from a loop-closure node that has respawned.
    pub fn push_loop(&mut self, found: Loop) {
        if self.loop_ends.insert((found.from, found.to)) {
            self.loops.push(JudgedLoop { found, is_kept: false });
        }
    }

    pub fn has_loop(&self, found: &Loop) -> bool {
        self.loop_ends.contains(&(found.from, found.to))
    }

    fn size(&self) -> Solved {
        Solved { nodes: self.nodes.len(), loops: self.loops.len() }
    }

    pub fn is_solve_due(&self) -> bool {
        self.loops.len() > self.solved.loops
            && (self.nodes.len() - self.solved.nodes) as f64 > GROWTH * self.nodes.len() as f64
    }

    /// Whether a solve could change anything.
    pub fn has_news(&self) -> bool {
        !self.loops.is_empty() && self.solved != self.size()
    }

    /// Judges every loop anew and solves from the odometry, so the result does not depend on earlier solves, and a
    /// loop that was believed can be taken back. After an error the last solution stands.
    pub fn solve(&mut self) -> Result<(), GraphError> {
        self.solved = self.size();
        let (numbers, closures) = self.closures();
        let mut is_kept = consistency::agreeing(&self.nodes, &closures, self.max_drift);
        let network = Network::new(&self.nodes, closures.iter().zip(&is_kept).filter(|own| *own.1).map(|own| own.0));
        let mut corrections = edges::by_odometry(&self.nodes, &network.reachable());
        let covariance = network.covariance_of_last();
        if is_kept.contains(&true) {
            edges::solve(&self.nodes, &closures, &mut is_kept, &mut corrections)
                .inspect_err(|_| self.failed_solves += 1)?;
        }
        self.covariance = covariance;
        self.nodes.iter_mut().zip(corrections).for_each(|(node, correction)| node.map_from_odom = correction);
        numbers.into_iter().zip(is_kept).for_each(|(number, is_kept)| self.loops[number].is_kept = is_kept);
        Ok(())
    }

    /// The loops whose keyframes are both here, and their numbers among all loops.
    fn closures(&self) -> (Vec<usize>, Vec<Closure>) {
        let indices: FxHashMap<_, _> =
            self.nodes.iter().enumerate().map(|(index, node)| (node.keyframe.id, index)).collect();
        let closure = |(number, JudgedLoop { found, .. }): (usize, &JudgedLoop)| {
            let (from, to) = (*indices.get(&found.from)?, *indices.get(&found.to)?);
            let link = Link { pose: found.from_from_to, covariance: found.covariance };
            (from < to).then_some((number, Closure { from, to, link }))
        };
        self.loops.iter().enumerate().filter_map(closure).unzip()
    }

    /// `None` while the drive has not been found in a saved map.
    pub fn map_from_odom(&self) -> Option<Pose> {
        match self.nodes[self.saved_nodes..].last() {
            Some(last) => last.map_from_odom,
            None => self.nodes.is_empty().then(Pose::identity),
        }
    }

    /// Of the latest keyframe's position and rotation, about the map's axes. It is compounded along the shortest way
    /// from the first keyframe, through odometry and loops, so other ways can only make the true one smaller.
    pub fn pose_covariance(&self) -> Mat6 {
        let pose = self.nodes.last().and_then(Node::map_from_base).unwrap_or_default();
        lie::turned_covariance(&pose.rotation, &self.covariance)
    }

    /// The pose in the map at every scan. Each is corrected by the keyframes before and after it.
    pub fn trajectory(&self) -> Vec<(Stamp, Pose)> {
        self.trail.in_map(&self.nodes[self.saved_nodes..])
    }

    pub fn placement(&self) -> Option<Placement> {
        Some(Placement { map_from_odom: self.map_from_odom()?, covariance: self.pose_covariance() })
    }

    /// How many keyframes there are, and how many loops are kept and rejected.
    pub fn counts(&self) -> [usize; 3] {
        let kept = self.loops.iter().filter(|own| own.is_kept).count();
        [self.nodes.len(), kept, self.loops.len() - kept]
    }

    /// The keyframes that have a place in the map, and the loops between them.
    pub fn map(&self) -> Map {
        let placed = |node: &Node| {
            let (keyframe, map_from_base) = (node.keyframe.clone(), node.map_from_base()?);
            Some(PlacedKeyframe { keyframe, map_from_base, follows_previous: node.step.is_some() })
        };
        let (numbers, closures) = self.closures();
        let is_placed =
            |closure: &Closure| [closure.from, closure.to].iter().all(|end| self.nodes[*end].map_from_odom.is_some());
        let loops = numbers.iter().zip(&closures).filter(|(_, closure)| is_placed(closure));
        Map {
            keyframes: self.nodes.iter().filter_map(placed).collect(),
            loops: loops.map(|(number, _)| self.loops[*number].clone()).collect(),
        }
    }

    pub fn warnings(&self) -> Vec<String> {
        let is_gap = |pair: &&[Node]| {
            let [a, b] = [0, 1].map(|k| pair[k].keyframe.id);
            a.drive == b.drive && a.index.checked_add(1) != Some(b.index)
        };
        counted_warnings(&[
            (
                self.failed_solves,
                "times the pose graph could not be solved, and its last solution was kept; if the map is bent, raise \
                 loops.min_score or turn loops.enabled off",
            ),
            (
                self.nodes.windows(2).filter(is_gap).count() as u64,
                "times keyframes were lost on the way to the pose graph; see whether a node was restarted or could not \
                 keep up",
            ),
            (
                self.nodes.iter().filter(|node| node.map_from_odom.is_none()).count() as u64,
                "keyframes have not been found in the loaded map, and are not part of it; drive further through places \
                 that the map shows",
            ),
        ])
    }
}

#[cfg(test)]
mod tests;
