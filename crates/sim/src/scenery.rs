//! Builds streets or a room around any trajectory.

use fogline_core::Vec3;
use rand::RngExt;

use crate::spline::Spline;
use crate::world::{Block, Body};
use crate::{Platform, Random, Scenario};

/// Streets go on this far beyond both ends of the trajectory, in metres.
const RUN_OUT_M: usize = 100;

/// The ground under the trajectory, a point every metre.
pub(crate) struct Road {
    points: Vec<Vec3>,
    /// How far along the road the vehicle is, every `PROGRESS_STEP_S`.
    progress: Vec<f64>,
    /// The corners of the box that holds the trajectory.
    bounds: (Vec3, Vec3),
}

const PROGRESS_STEP_S: f64 = 0.05;

impl Road {
    pub fn under(motion: &Spline, scenario: &Scenario) -> Self {
        let height = Vec3::z() * if scenario.platform == Platform::Handheld { 1.3 } else { 0.0 };
        let start = motion.pose(0.0).translation.vector;
        let (mut points, mut progress, mut bounds) = (vec![start - height], Vec::new(), (start, start));
        let mut last = start;
        for k in 0..=(motion.duration_s() / PROGRESS_STEP_S) as usize + 1 {
            let position = motion.pose(k as f64 * PROGRESS_STEP_S).translation.vector;
            bounds = (bounds.0.inf(&position), bounds.1.sup(&position));
            while (position - last).norm() >= 1.0 {
                last += (position - last).normalize();
                points.push(last - height);
            }
            progress.push((RUN_OUT_M + points.len() - 1) as f64 + (position - last).norm());
        }
        // Once for each end.
        for backwards in [-1.0, 1.0] {
            points.reverse();
            let (end, inner) = (points[points.len() - 1], points[points.len().saturating_sub(4)]);
            let outwards = (end - inner).xy().push(0.0).try_normalize(1e-6).unwrap_or(Vec3::x() * backwards);
            points.extend((1..=RUN_OUT_M).map(|k| end + outwards * k as f64));
        }
        Self { points, progress, bounds }
    }

    pub fn length_m(&self) -> f64 {
        (self.points.len() - 1) as f64
    }

    pub fn progress_m(&self, seconds: f64) -> f64 {
        let at = (seconds / PROGRESS_STEP_S).max(0.0);
        let index = (at as usize).min(self.progress.len() - 2);
        self.progress[index] + (self.progress[index + 1] - self.progress[index]) * (at - index as f64)
    }

    /// The point `left` of the road at a distance along it, and the road's heading there.
    pub fn beside(&self, along: f64, left: f64) -> (Vec3, f64) {
        let on_road = |along: f64| {
            let index = (along.max(0.0) as usize).min(self.points.len() - 2);
            self.points[index].lerp(&self.points[index + 1], along - index as f64)
        };
        let tangent = on_road(along + 2.0) - on_road(along - 2.0);
        let heading = tangent.y.atan2(tangent.x);
        (on_road(along) + Vec3::new(-heading.sin(), heading.cos(), 0.0) * left, heading)
    }

    /// Whether the block keeps `margin` from the road, and from the room that the vehicle starts in.
    fn is_clear(&self, block: &Block, margin: f64) -> bool {
        let reach = block.half_size.xy().norm() + margin;
        let mut near =
            self.points.iter().filter(|point| (point.xy() - block.centre.xy()).norm_squared() < reach * reach);
        near.all(|point| block.distance(point) >= margin)
    }
}

/// One kind of thing that lines the streets. Each pair is a range to draw from.
struct Kind {
    gap: (f64, f64),
    /// From the road to its near side.
    setback: (f64, f64),
    size: [(f64, f64); 3],
    is_solid: bool,
    /// Scatterers on each metre of its outline, and their mean RCS.
    scatterers: (f64, f64),
}

const KINDS: [Kind; 5] = [
    // Buildings, parked cars, posts, trees and fences.
    Kind {
        gap: (2.0, 14.0),
        setback: (10.0, 17.0),
        size: [(10.0, 28.0), (8.0, 16.0), (5.0, 16.0)],
        is_solid: true,
        scatterers: (1.0, 3.0),
    },
    Kind {
        gap: (1.0, 30.0),
        setback: (5.0, 5.5),
        size: [(4.0, 4.8), (1.7, 1.9), (1.4, 1.8)],
        is_solid: true,
        scatterers: (0.9, 2.0),
    },
    Kind {
        gap: (12.0, 35.0),
        setback: (7.4, 8.2),
        size: [(0.2, 0.3), (0.2, 0.3), (3.0, 7.0)],
        is_solid: false,
        scatterers: (2.5, 4.0),
    },
    Kind {
        gap: (8.0, 45.0),
        setback: (7.0, 9.0),
        size: [(2.0, 4.0), (2.0, 4.0), (4.0, 9.0)],
        is_solid: false,
        scatterers: (0.3, -4.0),
    },
    Kind {
        gap: (20.0, 90.0),
        setback: (8.5, 9.5),
        size: [(8.0, 25.0), (0.1, 0.2), (1.0, 2.0)],
        is_solid: false,
        scatterers: (0.3, -2.0),
    },
];

pub(crate) fn streets(road: &Road, random: &mut Random) -> Vec<Body> {
    let mut bodies: Vec<Body> = Vec::new();
    for (kind, side) in KINDS.iter().flat_map(|kind| [(kind, 1.0), (kind, -1.0)]) {
        let mut along = 0.0;
        while along < road.length_m() {
            let mut draw = |(low, high): (f64, f64)| random.random_range(low..high);
            let size = Vec3::from(kind.size.map(&mut draw));
            let (foot, heading) = road.beside(along + 0.5 * size.x, side * (draw(kind.setback) + 0.5 * size.y));
            along += size.x + draw(kind.gap);
            let block = Block::new(foot, size, heading + draw((-0.04, 0.04)));
            let overlaps = |other: &Body| {
                other.block.distance(&block.centre) < 0.5 * size.x.max(size.y) && other.is_solid == kind.is_solid
            };
            if road.is_clear(&block, 0.9 * kind.setback.0) && !bodies.iter().any(overlaps) {
                let count = (2.0 * (size.x + size.y) * kind.scatterers.0).ceil() as usize;
                bodies.push(Body {
                    is_solid: kind.is_solid,
                    is_parked_car: kind.size == KINDS[1].size,
                    ..Body::new(block, count, kind.scatterers.1, random)
                });
            }
        }
    }
    // The road itself gives only weak echoes that never repeat.
    for along in (0..road.length_m() as usize).step_by(4) {
        let (foot, heading) = road.beside(along as f64, 0.0);
        let patch = Block::new(foot, Vec3::new(4.0, 14.0, 0.0), heading);
        bodies.push(Body { is_solid: false, diffuse: (6, -17.0), ..Body::new(patch, 0, 0.0, random) });
    }
    bodies
}

/// One block, repeated to the last scatterer on a square grid of streets that has a crossing at the origin.
pub(crate) fn identical_blocks(road: &Road, block_m: f64, random: &mut Random) -> Vec<Body> {
    let mut block: Vec<Body> = Vec::new();
    for (along, across) in [(Vec3::x(), Vec3::y()), (Vec3::y(), Vec3::x())] {
        let points = (0..=block_m as usize).map(|metre| along * metre as f64).collect();
        let keeps_crossings_clear = |body: &Body| {
            let beside = across * body.block.centre.dot(&across);
            let is_clear = [0.0, block_m].iter().all(|end| body.block.distance(&(beside + along * *end)) > 9.0);
            (0.0..block_m).contains(&body.block.centre.dot(&along)) && (is_clear || body.scatterers.is_empty())
        };
        let street = Road { points, progress: Vec::new(), bounds: road.bounds };
        block.extend(streets(&street, random).into_iter().filter(keeps_crossings_clear));
    }
    let span = |axis: usize| {
        ((road.bounds.0[axis] - 130.0) / block_m).floor() as i32..=((road.bounds.1[axis] + 130.0) / block_m) as i32
    };
    let corners = span(0).flat_map(|x| span(1).map(move |y| Vec3::new(x.into(), y.into(), 0.0) * block_m));
    let copy = |(corner, body): (Vec3, &Body)| {
        let mut copy = body.clone();
        copy.block.centre += corner;
        copy.scatterers.iter_mut().for_each(|scatterer| scatterer.position += corner);
        copy
    };
    corners.flat_map(|corner| block.iter().map(move |body| (corner, body))).map(copy).collect()
}

/// Two smooth walls, with nothing on them that marks a place.
pub(crate) fn tunnel(road: &Road, random: &mut Random) -> Vec<Body> {
    let sections = (0..road.length_m() as usize)
        .step_by(10)
        .flat_map(|along| [7.0, -5.5].map(|left| road.beside(along as f64, left)));
    let wall = |(foot, heading)| Body {
        diffuse: (20, 0.0),
        ..Body::new(Block::new(foot, Vec3::new(10.2, 1.0, 6.0), heading), 0, 0.0, random)
    };
    sections.map(wall).collect()
}

/// Walls, floor and ceiling 1.5 to 2 m from the trajectory's bounds, with furniture along the walls.
pub(crate) fn room(road: &Road, random: &mut Random) -> Vec<Body> {
    let (low, high) = (road.bounds.0 - Vec3::new(2.0, 2.0, 1.0), road.bounds.1 + Vec3::new(2.0, 2.0, 1.5));
    let (size, foot) = (high - low, (0.5 * (low + high)).xy().push(low.z));
    let shell = Block::new(foot, size, 0.0);
    let outline = 2.0 * (size.x + size.y);
    let mut bodies = vec![Body { is_solid: false, ..Body::new(shell, (4.0 * outline) as usize, -4.0, random) }];
    for height in [0.0, size.z] {
        let sheet = Block::new(foot + Vec3::z() * height, size.xy().push(0.0), 0.0);
        bodies.push(Body { is_solid: false, ..Body::new(sheet, (0.5 * size.x * size.y) as usize, -12.0, random) });
    }
    for _ in 0..(outline / 3.0) as usize {
        let at_wall = shell.on_surface(random).xy().push(low.z);
        let extent =
            Vec3::new(random.random_range(0.4..1.4), random.random_range(0.4..1.0), random.random_range(0.6..2.0));
        let block = Block::new(at_wall + (foot - at_wall).normalize() * 0.6, extent, random.random_range(0.0..3.0));
        bodies.push(Body::new(block, 10, -3.0, random));
    }
    bodies
}
