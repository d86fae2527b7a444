//! Plans a drive or a walk through a grid of streets, and the way the body moves along it.

use std::f64::consts::TAU;

use fogline_core::{Pose, Rotation, Vec3};
use nalgebra::Vector2;
use rand::RngExt;

use crate::spline::Spline;
use crate::{Platform, Random, Scenario, Scenery};

type Vec2 = Vector2<f64>;

/// Seconds between the spline's knots.
const STEP_S: f64 = 0.02;

/// Crossings of the grid, in order. The lap passes its first streets again, both the same way and the other way.
const TOWN_LAP: [[f64; 2]; 12] = [
    [0., 0.],
    [2., 0.],
    [2., 1.],
    [1., 1.],
    [1., -1.],
    [0., -1.],
    [0., 0.],
    [1., 0.],
    [1., 1.],
    [2., 1.],
    [2., 2.],
    [0., 2.],
];
const ROOM_LAP: [[f64; 2]; 4] = [[0., 0.], [1.5, 0.], [1.5, 1.], [0., 1.]];

pub(crate) fn plan(scenario: &Scenario, random: &mut Random) -> Spline {
    let is_car = scenario.platform == Platform::Car;
    let spacing = if is_car { 0.25 } else { 0.05 };
    let path = centre_line(scenario, spacing, random);
    let distances = pace(scenario, &path, spacing);
    let phases: [f64; 16] = std::array::from_fn(|_| random.random_range(0.0..TAU));
    let ground = |point: &Vec2| {
        let wave = |along: f64, length: f64, phase: f64| (TAU * along / length + phase).sin();
        scenario.hills * (0.7 * wave(point.x + 0.3 * point.y, 520.0, phases[0]) + 0.3 * wave(point.y, 270.0, phases[1]))
    };
    let place = |distance: f64| {
        let at = distance / spacing;
        let index = (at.max(0.0) as usize).min(path.len() - 2);
        let mut point = path[index].lerp(&path[index + 1], at - index as f64);
        point += weave(distance, scenario, &phases);
        point.push(ground(&point))
    };
    let pose = |(k, distance): (usize, &f64)| {
        let before = distances[k.saturating_sub(15)];
        let after = distances[(k + 15).min(distances.len() - 1)];
        let (speed, accel) =
            ((after - before) / (30.0 * STEP_S), (after - 2.0 * distance + before) / (15.0 * STEP_S).powi(2));
        let accel = if (15..distances.len() - 15).contains(&k) { accel } else { 0.0 };
        let reach = 4.0 * spacing;
        let (behind, here, ahead) = (place(distance - reach), place(*distance), place(distance + reach));
        let tangent = (ahead - behind).normalize();
        let sideways_accel = speed * speed * tangent.cross(&(ahead - 2.0 * here + behind)).z / (reach * reach);
        let (slope, heading) = (tangent.z.asin(), tangent.y.atan2(tangent.x));
        let (sway, turn) = match is_car {
            true => ride(*distance, accel, sideways_accel, scenario.slip, &phases),
            false => shake(k as f64 * STEP_S, scenario.shake * (speed / scenario.speed).min(1.0), &phases),
        };
        let rotation = Rotation::from_euler_angles(turn.x, turn.y - slope, turn.z + heading);
        Pose::from_parts((here + sway).into(), rotation)
    };
    Spline::new(STEP_S, &distances.iter().enumerate().map(pose).collect::<Vec<_>>())
}

/// Points `spacing` apart, with rounded corners, a little longer than the route.
fn centre_line(scenario: &Scenario, spacing: f64, random: &mut Random) -> Vec<Vec2> {
    let lap: &[[f64; 2]] = if scenario.scenery == Scenery::Room { &ROOM_LAP } else { &TOWN_LAP };
    // No two blocks are alike and no street is quite parallel to another; or else all are, with a crossing at the origin.
    let shifts: Vec<Vec2> = (0..16).map(|_| Vec2::from_fn(|_, _| random.random_range(-0.1..0.1))).collect();
    let irregularity = if scenario.scenery == Scenery::IdenticalBlocks { 0.0 } else { 1.0 };
    let crossing = |&[x, y]: &[f64; 2]| {
        (Vec2::new(x, y) + shifts[(4.0 * x + y + 1.0) as usize] * irregularity) * scenario.block_size
    };
    let corners: Vec<Vec2> = lap.iter().map(crossing).collect();
    let mut points = Vec::new();
    for (from, to) in corners.iter().zip(corners.iter().cycle().skip(1)).cycle() {
        let count = ((to - from).norm() / spacing) as usize;
        points.extend((0..count).map(|k| from.lerp(to, k as f64 / count as f64)));
        if points.len() as f64 * spacing > 1.3 * scenario.length + 60.0 {
            break;
        }
    }
    let side = if scenario.mirrored { -1.0 } else { 1.0 };
    for point in &mut points {
        *point += bend(point, scenario, &shifts) * irregularity;
        point.y *= side;
    }
    let window = (if scenario.platform == Platform::Car { 11.0 } else { 1.5 } / spacing) as usize;
    for _ in 0..3 {
        points = points.windows(window).map(|near| near.iter().sum::<Vec2>() / window as f64).collect();
    }
    let mut even = vec![points[0]];
    for pair in points.windows(2) {
        let mut from = pair[0];
        while let Some(&last) = even.last().filter(|last| (pair[1] - *last).norm() >= spacing) {
            from += (pair[1] - from).normalize() * (spacing - (from - last).norm());
            even.push(from);
        }
    }
    even.iter().map(|point| point - even[0] * irregularity).collect()
}

/// Depends on the place alone, so that a street bends the same way on each pass.
fn bend(point: &Vec2, scenario: &Scenario, shifts: &[Vec2]) -> Vec2 {
    let wave = |(seconds, shift): (&f64, &Vec2)| {
        let radius = seconds * scenario.speed / TAU;
        (point.yx() / radius + shift * 5.0 * TAU).map(f64::sin) * radius
    };
    [7.0, 16.0, 41.0].iter().zip(shifts).map(wave).sum::<Vec2>() * scenario.winding / 2.0
}

/// The distance along the path at each knot: slower in bends, with a stop every half kilometre or so.
fn pace(scenario: &Scenario, path: &[Vec2], spacing: f64) -> Vec<f64> {
    let bend_limit = |index: usize| {
        let index = index.clamp(4, path.len() - 5);
        let curvature = (path[index + 4] - 2.0 * path[index] + path[index - 4]).norm() / (4.0 * spacing).powi(2);
        (2.2 / curvature.max(1e-6)).sqrt().min(scenario.speed * (0.9 + 0.1 * (index as f64 * spacing / 37.0).sin()))
    };
    let mut limits: Vec<f64> = (0..path.len()).map(bend_limit).collect();
    for index in (0..limits.len() - 1).rev() {
        limits[index] = limits[index].min((limits[index + 1].powi(2) + 2.0 * 1.3 * spacing).sqrt());
    }
    let (mut distance, mut speed) = (0.0, if scenario.rest > 0.0 { 0.0 } else { limits[0] });
    let mut distances = vec![0.0; (scenario.rest / STEP_S) as usize];
    let (mut accel, mut next_stop, mut waited_s) = (0.0, 430.0, 0.0);
    while distance < scenario.length || distances.len() < 60 {
        let is_stopping = scenario.stops && distance > next_stop;
        let seconds = distances.len() as f64 * STEP_S;
        let eased = 1.0 - 0.25 * scenario.unrest * (0.23 * seconds + 2.0 * (0.61 * seconds).sin()).sin().powi(2);
        let limit = limits[(((distance + speed) / spacing) as usize).min(limits.len() - 1)];
        let wanted = if is_stopping { -0.3 } else { eased * limit };
        accel += ((1.2 * (wanted - speed)).clamp(-2.5, 1.5) - accel) * STEP_S / 0.2;
        speed = (speed + accel * STEP_S).max(0.0);
        distance += speed * STEP_S;
        distances.push(distance);
        waited_s += if is_stopping && speed == 0.0 { STEP_S } else { 0.0 };
        if waited_s > 4.0 {
            (next_stop, waited_s) = (next_stop + 610.0, 0.0);
        }
    }
    distances
}

/// How far a restless driver strays from the line: a slow drift, and small corrections.
fn weave(distance: f64, scenario: &Scenario, phases: &[f64; 16]) -> Vec2 {
    let seconds = distance / scenario.speed.max(5.0);
    let wave = |k: usize, period_s: f64| (TAU * seconds / period_s + phases[k]).sin();
    let strays = |k: usize, slowness: f64| {
        0.2 * wave(k, 6.1 * slowness) + 0.025 * wave(k + 1, 1.9 * slowness) + 0.005 * wave(k - 4, 0.83 * slowness)
    };
    Vec2::new(strays(12, 1.2), strays(14, 1.0)) * scenario.unrest
}

/// A car's heave, and its roll, pitch and slip angle: from the springs, the tyres, and the road's bumps and camber.
fn ride(distance: f64, accel: f64, sideways_accel: f64, slip: f64, phases: &[f64; 16]) -> (Vec3, Vec3) {
    let bump = |k: usize, length: f64| (TAU * distance / length + phases[k]).sin();
    let heave = 0.008 * bump(2, 9.7) + 0.003 * bump(3, 4.3);
    let roll = 0.008 * sideways_accel + 0.002 * bump(4, 12.1);
    let pitch = -0.004 * accel + 0.002 * bump(5, 8.3) + 0.001 * bump(6, 5.1);
    let slip = slip * sideways_accel + 0.0015 * bump(7, 41.0);
    (Vec3::z() * heave, Vec3::new(roll, pitch, slip))
}

/// A hand's sway and turn: a slow look around, and tremors of one to three hertz.
fn shake(seconds: f64, strength: f64, phases: &[f64; 16]) -> (Vec3, Vec3) {
    let wave = |k: usize, hertz: f64| strength * (TAU * hertz * seconds + phases[k]).sin();
    let sway = Vec3::new(0.015 * wave(2, 1.9), 0.04 * wave(3, 0.9), 0.035 * wave(4, 1.8) + 0.006 * wave(5, 3.1));
    let roll = 0.08 * wave(6, 0.9) + 0.02 * wave(7, 2.7);
    let pitch = 0.08 * wave(8, 0.37) + 0.06 * wave(9, 1.8);
    (sway + Vec3::z() * 1.3, Vec3::new(roll, pitch, 0.35 * wave(10, 0.21) + 0.1 * wave(11, 1.4)))
}
