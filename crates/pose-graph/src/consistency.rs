//! Tells true loops from look-alikes, by whether the cycles that they make with odometry and with each other close.
//!
//! Loops that agree with their neighbours form a stretch. A street that only looks alike gives a stretch too, so each
//! must also close the shortest cycle through the odometry and the stretches accepted before it.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use fogline_core::{Mat6, Vec6};

use crate::Node;
use crate::link::Link;

/// A cycle whose χ² is above this does not close. It has six degrees of freedom, or three in the plane.
const GATE: f64 = 25.0;
/// Real errors are more alike from step to step than any covariance allows for, so variances count this many times.
const DOUBT: f64 = 4.0;
/// For each metre, at a `loops.max_drift` of 1: the variance of position and of rotation that odometry may have
/// beyond its own covariance. It doubles once a cycle is this long, as a steady error outgrows a random one.
const DRIFT: (f64, f64) = (1.0, 3e-4);
const STEADY_FROM_M: f64 = 1000.0;
/// Loops are neighbours if their later and their earlier ends are at most so many keyframes apart.
const NEIGHBOURS: (usize, usize) = (8, 16);
/// The fewest loops in a stretch; and in one that no cycle can check, as it first joins two drives.
const MIN_STRETCH: usize = 2;
const MIN_UNCHECKED_STRETCH: usize = 4;

/// A loop between two nodes, the earlier first.
pub(crate) struct Closure {
    pub from: usize,
    pub to: usize,
    pub link: Link,
}

/// For each closure, whether it is believed.
pub(crate) fn agreeing(nodes: &[Node], closures: &[Closure], max_drift: f64) -> Vec<bool> {
    let mut stretches = stretches(nodes, closures, max_drift);
    stretches.retain(|stretch| stretch.len() >= MIN_STRETCH);
    // In the order found, short cycles check the long ones. But a false stretch that came first would then bar all
    // true ones, so where any is refused, the longest also get to go first.
    let mut accepted = accept_in_turn(nodes, closures, &stretches, max_drift);
    if accepted.len() < stretches.iter().map(Vec::len).sum() {
        stretches.sort_by_key(|stretch| Reverse(stretch.len()));
        let other = accept_in_turn(nodes, closures, &stretches, max_drift);
        accepted = if other.len() > accepted.len() { other } else { accepted };
    }
    let mut is_kept = vec![false; closures.len()];
    accepted.into_iter().for_each(|number| is_kept[number] = true);
    is_kept
}

/// Each as the numbers of its closures.
fn stretches(nodes: &[Node], closures: &[Closure], max_drift: f64) -> Vec<Vec<usize>> {
    let (mut stretches, mut stretch_of) = (Vec::<Vec<usize>>::new(), Vec::new());
    for (number, own) in closures.iter().enumerate() {
        let agrees = |other: &&Closure| {
            let way = walk(own.from, other.from).chain([Hop::Across(other)]).chain(walk(other.to, own.to));
            own.from.abs_diff(other.from) <= NEIGHBOURS.1 && closes(nodes, own, &way.collect::<Vec<_>>(), max_drift)
        };
        let recent = closures[..number].iter().rev().take_while(|other| own.to.abs_diff(other.to) <= NEIGHBOURS.0);
        let stretch =
            recent.enumerate().find(|(_, other)| agrees(other)).map(|(back, _)| stretch_of[number - 1 - back]);
        stretch_of.push(stretch.unwrap_or(stretches.len()));
        match stretch {
            Some(stretch) => stretches[stretch].push(number),
            None => stretches.push(vec![number]),
        }
    }
    stretches
}

fn accept_in_turn(nodes: &[Node], closures: &[Closure], stretches: &[Vec<usize>], max_drift: f64) -> Vec<usize> {
    let (mut network, mut accepted) = (Network::new(nodes, []), Vec::new());
    for stretch in stretches {
        let sample = &closures[stretch[stretch.len() / 2]];
        // A bag that loops takes the vehicle any distance between two drives, so no cycle through there counts.
        let way = network.shortest_way(sample.from, sample.to).filter(|way| !way.iter().any(|hop| hop.is_break(nodes)));
        if way.map_or(stretch.len() >= MIN_UNCHECKED_STRETCH, |way| closes(nodes, sample, &way, max_drift)) {
            stretch.iter().for_each(|number| network.add(&closures[*number]));
            accepted.extend(stretch);
        }
    }
    accepted
}

#[derive(Clone, Copy)]
enum Hop<'a> {
    /// Along the odometry to this node, or back from it.
    Forward(usize),
    Backward(usize),
    /// Along a loop, or against it.
    Across(&'a Closure),
    Back(&'a Closure),
}

fn walk<'a>(from: usize, to: usize) -> impl Iterator<Item = Hop<'a>> {
    (from + 1..=to).map(Hop::Forward).chain((to + 1..=from).rev().map(Hop::Backward))
}

impl Hop<'_> {
    /// Whether it is the step from one drive to the next.
    fn is_break(&self, nodes: &[Node]) -> bool {
        matches!(self, Self::Forward(node) | Self::Backward(node) if nodes[*node].keyframe.id.drive != nodes[node - 1].keyframe.id.drive)
    }

    /// Of the odometry in it.
    fn length_m(&self, nodes: &[Node]) -> f64 {
        match self {
            Self::Forward(node) | Self::Backward(node) => {
                nodes[*node].step.as_ref().map_or(0.0, |step| step.pose.translation.vector.norm())
            }
            _ => 0.0,
        }
    }

    fn link(&self, nodes: &[Node]) -> Option<Link> {
        match self {
            Self::Forward(node) => nodes[*node].step.clone(),
            Self::Backward(node) => nodes[*node].step.as_ref().map(Link::inverse),
            Self::Across(closure) => Some(closure.link.clone()),
            Self::Back(closure) => Some(closure.link.inverse()),
        }
    }
}

/// Whether another way from the closure's earlier node to its later one agrees with it.
fn closes(nodes: &[Node], closure: &Closure, way: &[Hop], max_drift: f64) -> bool {
    let length_m: f64 = way.iter().map(|hop| hop.length_m(nodes)).sum();
    let per_metre = Vec6::from_fn(|axis, _| if axis < 3 { DRIFT.0 } else { DRIFT.1 });
    let drift = Mat6::from_diagonal(&per_metre) * (max_drift.powi(2) * (1.0 + length_m / STEADY_FROM_M));
    let cycle = way.iter().chain([&Hop::Back(closure)]).try_fold(Link::default(), |chain, hop| {
        let Link { pose, covariance } = hop.link(nodes)?;
        Some(chain.then(&Link { pose, covariance: covariance * DOUBT + drift * hop.length_m(nodes) }))
    });
    cycle.is_some_and(|cycle| cycle.misclosure() < GATE)
}

/// The nodes, joined by their odometry and by some closures.
pub(crate) struct Network<'a> {
    nodes: &'a [Node],
    /// For each node, the nodes that loops lead to.
    across: Vec<Vec<(usize, Hop<'a>)>>,
}

impl<'a> Network<'a> {
    pub fn new(nodes: &'a [Node], closures: impl IntoIterator<Item = &'a Closure>) -> Self {
        let mut network = Self { nodes, across: vec![Vec::new(); nodes.len()] };
        closures.into_iter().for_each(|closure| network.add(closure));
        network
    }

    fn add(&mut self, closure: &'a Closure) {
        self.across[closure.from].push((closure.to, Hop::Across(closure)));
        self.across[closure.to].push((closure.from, Hop::Back(closure)));
    }

    /// Dijkstra's search by hops, until it gets to `goal`: how each node was reached, and from where.
    fn search(&self, start: usize, goal: Option<usize>) -> Vec<Option<(usize, Hop<'a>)>> {
        let (mut reached_by, mut costs) = (vec![None; self.nodes.len()], vec![u64::MAX; self.nodes.len()]);
        let mut open = BinaryHeap::from([Reverse((0, start))]);
        costs[start] = 0;
        while let Some(Reverse((cost, node))) = open.pop().filter(|Reverse((_, node))| Some(*node) != goal) {
            let has_step = |index: usize| self.nodes.get(index).is_some_and(|node| node.step.is_some());
            let forward = has_step(node + 1).then(|| (node + 1, Hop::Forward(node + 1)));
            let backward = has_step(node).then(|| (node - 1, Hop::Backward(node)));
            for (next, hop) in forward.into_iter().chain(backward).chain(self.across[node].iter().copied()) {
                // A loop counts as one step, and a step from one drive to the next as very many.
                let own = cost + if hop.is_break(self.nodes) { 10_000 } else { 1 };
                if own < costs[next] {
                    (costs[next], reached_by[next]) = (own, Some((node, hop)));
                    open.push(Reverse((own, next)));
                }
            }
        }
        reached_by
    }

    fn shortest_way(&self, from: usize, to: usize) -> Option<Vec<Hop<'a>>> {
        let (reached_by, mut way, mut node) = (self.search(from, Some(to)), Vec::new(), to);
        while node != from {
            let (previous, hop) = reached_by[node]?;
            way.push(hop);
            node = previous;
        }
        way.reverse();
        Some(way)
    }

    /// For each node, whether a way leads to it from the first.
    pub fn reachable(&self) -> Vec<bool> {
        let reached_by = if self.nodes.is_empty() { Vec::new() } else { self.search(0, None) };
        reached_by.iter().enumerate().map(|(node, hop)| node == 0 || hop.is_some()).collect()
    }

    /// Along the shortest way from the first node to the last that is not provisional; zero if there is none.
    pub fn covariance_of_last(&self) -> Mat6 {
        let way = self
            .nodes
            .iter()
            .rposition(|node| !node.keyframe.is_provisional)
            .and_then(|last| self.shortest_way(0, last));
        let links = way.into_iter().flatten().filter_map(|hop| hop.link(self.nodes));
        links.fold(Link::default(), |chain, link| chain.then(&link)).covariance
    }
}
