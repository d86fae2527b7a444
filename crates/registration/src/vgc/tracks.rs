//! Follows one radar's scatterers from scan to scan, and turns those that match into landmarks.

use fogline_core::config::VgcConfig;
use fogline_core::doppler::{RadarNoise, Ray};
use fogline_core::lie::{self, matrix};
use fogline_core::messages::{LabelledScan, Scan};
use fogline_core::neighbours::Neighbours;
use fogline_core::{Mat3, Pose, Stamp, Vec3};

use super::cells;
use super::factors::landmark::Landmark;
use super::histogram::Histogram;
use super::ransac::{self, Pair};

/// A point that is not a key point becomes a landmark after more than this many matches.
const NON_KEY_MATCHES: u32 = 3;
/// A 2D radar's points may lie anywhere in a beam about this tall, in radians.
const UNMEASURED_ELEVATION: f64 = 0.2;

/// Added to the elevation noise. A wall holds scatterers above one another, and choosing among them by the predicted
/// height would only confirm the prediction, until pitch and vertical speed ran away together.
const ELEVATION_SLACK: f64 = 0.04;
/// 2D automotive radars report smoothed points. They are matched only this often, and even so their errors repeat
/// over this many matches. In a turn all of them trail together, so they are blurred by the angle turned in the
/// third of these, and the gyro leads.
const PLANAR_PERIOD_S: f64 = 0.115;
const PLANAR_REPEATS: f64 = 4.0;
const PLANAR_TURN_S: f64 = 0.7;
/// How long a track waits for its first match, and for each later one.
const LIFE_S: (f64, f64) = (0.25, 0.8);
/// How fast a track's place may wander, m/√s.
const WALK: f64 = 0.1;
const GATE_CHI_SQUARED: f64 = 9.0;

/// Where a scan was taken from.
pub(super) struct Vantage {
    /// The number of the window's newest state.
    pub state: u64,
    /// From the radar's nominal frame to that state's IMU frame.
    pub imu_from_nominal: Pose,
    pub odom_from_radar: Pose,
    /// How fast the vehicle turns, rad/s.
    pub rate: f64,
    /// How fast the attitude may be drifting, rad²/s².
    pub rate_variance: f64,
}

struct Track {
    position_odom: Vec3,
    covariance_odom: Mat3,
    rcs_db: f64,
    /// From the last scan in which it was a key point.
    histogram: Option<Histogram>,
    last_seen: Stamp,
    matches: u32,
    is_landmark: bool,
    landmark: Landmark,
}

struct Detection {
    position: Vec3,
    covariance: Mat3,
    rcs_db: f64,
    is_key: bool,
    histogram: Option<Histogram>,
}

/// A live track as the radar should now see it.
struct Expected {
    track: usize,
    position: Vec3,
    covariance: Mat3,
}

struct Candidate {
    cost: f64,
    detection: usize,
    expected: usize,
    pair: Pair,
}

pub(super) struct Tracks {
    config: VgcConfig,
    tracks: Vec<Track>,
    /// When points were last matched.
    observed: Option<Stamp>,
}

impl Track {
    fn is_live(&self, now: Stamp) -> bool {
        now.seconds_since(self.last_seen) < if self.matches == 0 { LIFE_S.0 } else { LIFE_S.1 }
    }
}

impl Tracks {
    pub fn new(config: &VgcConfig) -> Self {
        Self { config: config.clone(), tracks: Vec::new(), observed: None }
    }

    /// Whether this scan is to be matched.
    pub fn admits(&mut self, scan: &Scan) -> bool {
        let is_due = !scan.planar || self.observed.is_none_or(|last| scan.stamp.seconds_since(last) >= PLANAR_PERIOD_S);
        self.observed = is_due.then_some(scan.stamp).or(self.observed);
        is_due
    }

    pub fn observe(&mut self, scan: &LabelledScan, chosen: &[usize], vantage: &Vantage) {
        let detections = self.describe(scan, chosen);
        let expected = self.expect(scan, vantage);
        let mut matches = assign(self.candidates(scan, &detections, &expected), detections.len(), expected.len());
        if self.config.ransac {
            let pairs: Vec<Pair> = matches.iter().map(|found| Pair { ..found.pair }).collect();
            let mut inliers = ransac::inliers(&pairs, scan.scan.sequence).into_iter();
            matches.retain(|_| inliers.next() == Some(true));
        }
        let mut match_of: Vec<Option<&Candidate>> = vec![None; detections.len()];
        matches.iter().for_each(|found| match_of[found.detection] = Some(found));
        for (detection, found) in detections.into_iter().zip(match_of) {
            self.record(scan, vantage, detection, found.map(|found| (&expected[found.expected], &found.pair)));
        }
    }

    pub fn landmarks(&mut self) -> impl Iterator<Item = &mut Landmark> {
        self.tracks.iter_mut().filter(|track| track.is_landmark).map(|track| &mut track.landmark)
    }

    /// Drops the tracks that can neither match again nor tie two states together.
    pub fn forget(&mut self, now: Stamp) {
        self.tracks.retain(|track| track.is_live(now) || (track.is_landmark && track.landmark.ties_states()));
    }

    fn describe(&self, labelled: &LabelledScan, chosen: &[usize]) -> Vec<Detection> {
        let scan = &labelled.scan;
        let (keys, mut others) = cells::key_points(scan, chosen, self.config.key_points_per_cell);
        if !self.config.non_key_points {
            others.clear();
        }
        let key_points: Vec<_> = keys.iter().map(|i| &scan.points[*i]).collect();
        let histograms =
            if self.config.histograms { Histogram::of_key_points(&key_points, &self.config) } else { Vec::new() };
        let mut histograms = histograms.into_iter();
        let elevation =
            if scan.planar { UNMEASURED_ELEVATION } else { labelled.noise.elevation.hypot(ELEVATION_SLACK) };
        let noise = RadarNoise { elevation, ..labelled.noise };
        let detection = |(rank, i): (usize, &usize)| Detection {
            position: scan.points[*i].position_radar,
            covariance: noise.position_covariance(&Ray::new(&scan.points[*i])) + Mat3::identity() * 1e-3,
            rcs_db: scan.points[*i].rcs_db,
            is_key: rank < keys.len(),
            histogram: histograms.next(),
        };
        keys.iter().chain(&others).enumerate().map(detection).collect()
    }

    fn expect(&self, labelled: &LabelledScan, vantage: &Vantage) -> Vec<Expected> {
        let (scan, radar_from_odom) = (&labelled.scan, vantage.odom_from_radar.inverse());
        let turn = matrix(&radar_from_odom.rotation);
        let live = self.tracks.iter().enumerate().filter(|(_, track)| track.is_live(scan.stamp));

        let expect = |(index, track): (usize, &Track)| {
            let mut position = lie::apply(&radar_from_odom, &track.position_odom);
            if scan.planar {
                position.z = 0.0;
            }
            let age = scan.stamp.seconds_since(track.last_seen);
            let wander = WALK.powi(2) * age + vantage.rate_variance * age * age * position.norm_squared();
            let covariance = turn * track.covariance_odom * turn.transpose() + Mat3::identity() * wander;
            Expected { track: index, position, covariance }
        };
        live.map(expect).collect()
    }

    /// Pairs that pass the RCS pre-screen, the predicted position's gate and, for key points, the histograms.
    fn candidates(&self, labelled: &LabelledScan, detections: &[Detection], expected: &[Expected]) -> Vec<Candidate> {
        let grid = Neighbours::new(expected.iter().map(|track| track.position));
        let mut candidates = Vec::new();

        for (index, detection) in detections.iter().enumerate() {
            let measured = detection.covariance.diagonal().rows(0, if labelled.scan.planar { 2 } else { 3 }).sum();
            for near in grid.nearest(&detection.position, 4, 0.5 + 4.0 * measured.sqrt()) {
                let (track, gap) = (&self.tracks[expected[near].track], expected[near].position - detection.position);
                if (track.rcs_db - detection.rcs_db).abs() > self.config.rcs_gate_db {
                    continue;
                }
                let covariance = detection.covariance + expected[near].covariance;
                let Some(information) = covariance.try_inverse() else { continue };
                let chi_squared = gap.dot(&(information * gap));
                if chi_squared > GATE_CHI_SQUARED {
                    continue;
                }
                let described = detection.histogram.as_ref().zip(track.histogram.as_ref());
                let similarity = described.map_or(self.config.min_similarity, |(own, other)| own.similarity(other));
                if similarity >= self.config.min_similarity {
                    let cost = 0.5 * (chi_squared + covariance.determinant().ln()) - (similarity + 1e-3).ln();
                    let pair = Pair { point: detection.position, gap, information };
                    candidates.push(Candidate { cost, detection: index, expected: near, pair });
                }
            }
        }
        candidates
    }

    fn record(
        &mut self,
        labelled: &LabelledScan,
        vantage: &Vantage,
        detection: Detection,
        found: Option<(&Expected, &Pair)>,
    ) {
        let (stamp, radar) = (labelled.scan.stamp, labelled.scan.radar);
        let tracks = &mut self.tracks;
        let (mut position, mut covariance) = (detection.position, detection.covariance);
        let index = match found {
            Some((expected, pair)) => {
                let gain = detection.covariance * pair.information;
                position += gain * pair.gap;
                covariance -= gain * detection.covariance;
                let track = &mut tracks[expected.track];
                track.matches += 1;
                track.is_landmark |= detection.is_key || track.matches > NON_KEY_MATCHES;
                track.rcs_db += (detection.rcs_db - track.rcs_db) / f64::from((track.matches + 1).min(4));
                expected.track
            }
            None => {
                tracks.push(Track {
                    position_odom: position,
                    covariance_odom: covariance,
                    rcs_db: detection.rcs_db,
                    histogram: None,
                    last_seen: stamp,
                    matches: 0,
                    is_landmark: false,
                    landmark: Landmark::new(radar),
                });
                tracks.len() - 1
            }
        };
        let (track, turn) = (&mut tracks[index], matrix(&vantage.odom_from_radar.rotation));
        track.position_odom = lie::apply(&vantage.odom_from_radar, &position);
        track.covariance_odom = turn * covariance * turn.transpose();
        track.last_seen = stamp;
        track.histogram = detection.histogram.or(track.histogram.take());
        let mut covariance = detection.covariance;
        if labelled.scan.planar {
            covariance = covariance * PLANAR_REPEATS
                + Mat3::identity() * (PLANAR_TURN_S * vantage.rate * detection.position.norm()).powi(2);
        }
        track.landmark.sight(vantage.state, &vantage.imu_from_nominal, &detection.position, &covariance);
    }
}

/// The cheapest candidates first, each detection and each track at most once.
fn assign(mut candidates: Vec<Candidate>, detections: usize, tracks: usize) -> Vec<Candidate> {
    candidates.sort_by(|a, b| a.cost.total_cmp(&b.cost));
    let (mut detection_taken, mut track_taken) = (vec![false; detections], vec![false; tracks]);
    candidates.retain(|candidate| {
        let is_free = !detection_taken[candidate.detection] && !track_taken[candidate.expected];
        detection_taken[candidate.detection] |= is_free;
        track_taken[candidate.expected] |= is_free;
        is_free
    });
    candidates
}
