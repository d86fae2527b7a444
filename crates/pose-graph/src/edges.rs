//! Turns keyframes and loops into a graph for the solver, and its solution into each keyframe's `map_from_odom`.
//!
//! The graph's first pose is the map's origin. Edges from it hold the first keyframe, and give each keyframe's tilt.

use fogline_core::graph::{Edge, EdgeKind, Graph, GyroLink, PLANAR_AXES};
use fogline_core::keyframe::Keyframe;
use fogline_core::{Mat3, Mat6, Pose, Vec3, Vec6, lie};

use crate::Node;
use crate::consistency::Closure;
use crate::link::Link;
use crate::solver::{GraphError, Loops, optimise};

/// The least error of any step, in m and rad. Registration gives none for the tilt that gravity corrects.
const STEP_FLOOR: Vec6 = Vec6::new(0.003, 0.003, 0.003, 5e-4, 5e-4, 2e-5);
/// Where the odometry started again, the vehicle is taken to be where it was, or where the odom frame goes on
/// to put it, give or take this.
const RESTART_SIGMAS: Vec6 = Vec6::new(30.0, 30.0, 3.0, 0.1, 0.1, 1.0);
/// An error of tilt lasts for about this many keyframes, which so count as one.
const TILT_KEYFRAMES: f64 = 15.0;
/// What registration leaves of the gyro's bias: its standard deviation at first, rad/s, and its walk, rad/s/√s.
const BIAS_LEFT: (f64, f64) = (5e-5, 2e-6);
const HELD: f64 = 1e8;

fn variances(sigmas: &Vec6) -> Mat6 {
    Mat6::from_diagonal(&sigmas.component_mul(sigmas))
}

/// The odometry from one keyframe to the next that has arrived.
pub(crate) fn step(from: &Keyframe, to: &Keyframe) -> Link {
    if from.id.drive != to.id.drive {
        let pose = from.odom_from_base.inverse() * across(&Pose::identity(), from, to) * to.odom_from_base;
        return Link { pose, covariance: variances(&RESTART_SIGMAS) };
    }
    // Lost keyframes are taken to have had errors like this one's, all of one sign.
    let steps = f64::from(to.id.index.abs_diff(from.id.index).max(1));
    let covariance = (to.step_covariance + variances(&STEP_FLOOR)) * steps.powi(2);
    Link { pose: from.odom_from_base.inverse() * to.odom_from_base, covariance }
}

/// `map_from_odom` of a keyframe that follows `previous`, by odometry alone.
pub(crate) fn carried_on(previous: &Node, keyframe: &Keyframe) -> Option<Pose> {
    Some(across(&previous.map_from_odom?, &previous.keyframe, keyframe))
}

fn across(map_from_odom: &Pose, from: &Keyframe, to: &Keyframe) -> Pose {
    match from.id.drive == to.id.drive || !to.starts_odom_frame() {
        true => *map_from_odom,
        false => map_from_odom * lie::flattened(&from.odom_from_base) * lie::flattened(&to.odom_from_base).inverse(),
    }
}

/// Each node's `map_from_odom` without any loop. A drive that only loops join starts at the origin.
pub(crate) fn by_odometry(nodes: &[Node], is_placed: &[bool]) -> Vec<Option<Pose>> {
    let mut map_from_odom = Pose::identity();
    let correction = |(index, node): (usize, &Node)| {
        map_from_odom = match node.step {
            Some(_) => across(&map_from_odom, &nodes[index - 1].keyframe, &node.keyframe),
            None => Pose::identity(),
        };
        is_placed[index].then_some(map_from_odom)
    };
    nodes.iter().enumerate().map(correction).collect()
}

/// Improves the `corrections` that are there. A kept closure that the solution contradicts is no longer kept.
pub(crate) fn solve(
    nodes: &[Node],
    closures: &[Closure],
    is_kept: &mut [bool],
    corrections: &mut [Option<Pose>],
) -> Result<(), GraphError> {
    let planar = nodes.iter().all(|node| node.keyframe.planar);
    let mut graph = Graph { planar, poses: vec![Pose::identity()], edges: vec![anchor(&nodes[0].keyframe)] };
    let mut vertices = vec![None; nodes.len()];
    for (index, (node, correction)) in nodes.iter().zip(&*corrections).enumerate() {
        let (Some(map_from_odom), vertex) = (correction, graph.poses.len()) else { continue };
        vertices[index] = Some(vertex);
        graph.poses.push(map_from_odom * node.keyframe.odom_from_base);
        graph.edges.extend(gravity(&node.keyframe, vertex));
        graph.edges.push(match &node.step {
            Some(step) => {
                let gyro_s = node.keyframe.gyro_s;
                let gyro =
                    GyroLink { duration_s: gyro_s, bias_information: (BIAS_LEFT.1.powi(2) * gyro_s.max(0.1)).recip() };
                Edge { gyro, ..edge(vertex - 1, vertex, step, EdgeKind::Odometry, planar) }
            }
            None => first_bias(vertex),
        });
    }
    let (first_loop, mut numbers) = (graph.edges.len(), Vec::new());
    for (number, closure) in closures.iter().enumerate() {
        if std::mem::take(&mut is_kept[number])
            && let (Some(from), Some(to)) = (vertices[closure.from], vertices[closure.to])
        {
            graph.edges.push(edge(from, to, &closure.link, EdgeKind::Loop, planar));
            numbers.push(number);
        }
    }

    let outcome = optimise(&mut graph, Loops::Screened)?;
    numbers.into_iter().zip(&outcome.kept[first_loop..]).for_each(|(number, kept)| is_kept[number] = *kept);
    for ((correction, vertex), node) in corrections.iter_mut().zip(vertices).zip(nodes) {
        *correction = vertex.map(|vertex| graph.poses[vertex] * node.keyframe.odom_from_base.inverse());
    }
    Ok(())
}

fn edge(from: usize, to: usize, link: &Link, kind: EdgeKind, planar: bool) -> Edge {
    let is_used = |axis: usize| !planar || PLANAR_AXES.contains(&axis);
    let covariance = Mat6::from_fn(|row, column| match is_used(row) && is_used(column) {
        true => link.covariance[(row, column)],
        false => f64::from(u8::from(row == column)),
    });
    let information = covariance.cholesky().map_or(Mat6::identity(), |factor| factor.inverse());
    Edge { from, to, measured: link.pose, information, kind, gyro: GyroLink::default() }
}

/// The map frame is the first keyframe's odom frame, but for a tilt that gravity gives better.
fn anchor(first: &Keyframe) -> Edge {
    let mut information = Mat6::identity() * HELD;
    if first.tilt_variance.is_some() {
        let turning = Mat3::identity() * (HELD + 1.0) - tilting(first) * HELD;
        information.fixed_view_mut::<3, 3>(3, 3).copy_from(&turning);
    }
    Edge {
        measured: first.odom_from_base,
        information,
        kind: EdgeKind::Odometry,
        gyro: GyroLink::default(),
        from: 0,
        to: 1,
    }
}

/// Projects a small turn of the body onto the axes across gravity.
fn tilting(keyframe: &Keyframe) -> Mat3 {
    let up_base = keyframe.odom_from_base.rotation.inverse() * Vec3::z();
    Mat3::identity() - up_base * up_base.transpose()
}

/// The pose differs from the odometry's by any shift and any turn about the vertical, but hardly by a tilt.
fn gravity(keyframe: &Keyframe, vertex: usize) -> Option<Edge> {
    let (variance, mut information) = (keyframe.tilt_variance?.max(1e-8) * TILT_KEYFRAMES, Mat6::zeros());
    information.fixed_view_mut::<3, 3>(3, 3).copy_from(&(tilting(keyframe) / variance));
    Some(Edge { measured: keyframe.odom_from_base, information, gyro: GyroLink::default(), ..first_bias(vertex) })
}

fn first_bias(vertex: usize) -> Edge {
    let gyro = GyroLink { duration_s: 0.0, bias_information: BIAS_LEFT.0.powi(-2) };
    Edge { from: 0, to: vertex, measured: Pose::identity(), information: Mat6::zeros(), kind: EdgeKind::Partial, gyro }
}
