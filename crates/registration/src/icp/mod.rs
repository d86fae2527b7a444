//! Odometry without an IMU: Doppler-aided scan-to-map registration in one Kalman filter.

mod filter;
mod map;
mod matching;
mod state;

use fogline_core::config::Config;
use fogline_core::doppler::Ray;
use fogline_core::messages::LabelledScan;
use fogline_core::voxel::Voxel;
use fogline_core::{Pose, Stamp, lie};
use rustc_hash::FxHashSet;

use crate::Estimate;
use crate::calibration::CalibrationSquare;
use crate::static_gate::StaticGate;
use filter::MotionFilter;
use map::LocalMap;

/// A lone radar that seems to stand has turned on the spot if the map says it has turned this far, in radians.
const TURNED_ON_THE_SPOT: f64 = 0.02;

pub(crate) struct DopplerIcp {
    max_points: usize,
    voxel_size: f64,
    filter: MotionFilter,
    gate: StaticGate,
    map: LocalMap,
    stamp: Stamp,
    /// Where and when the present stop began.
    stop: Option<(Pose, Stamp)>,
    turning_until: Stamp,
}

impl DopplerIcp {
    /// `ahead` are the first scans, which `process` is still to be given; there is at least one.
    pub fn new(
        config: &Config,
        ahead: &[&LabelledScan],
        odom_from_base: &Pose,
        calibration: &CalibrationSquare,
    ) -> Self {
        let first = ahead[0];
        Self {
            max_points: config.icp.max_points,
            voxel_size: config.icp.voxel_size,
            filter: MotionFilter::new(ahead, odom_from_base, calibration),
            gate: StaticGate::default(),
            map: LocalMap::new(config.icp.voxel_size),
            stamp: first.scan.stamp,
            stop: None,
            turning_until: first.scan.stamp,
        }
    }

    pub fn process(&mut self, labelled: &LabelledScan) -> Option<Estimate> {
        let scan = &labelled.scan;
        let dt = scan.stamp.seconds_since(std::mem::replace(&mut self.stamp, scan.stamp));
        self.filter.predict(scan, dt);

        let rays: Vec<Ray> = scan.points.iter().map(Ray::new).collect();
        self.filter.allow_for(scan, &labelled.velocity_radar);
        let prediction = self.filter.radar_velocity(scan);
        let fixed: Vec<Ray> = self.gate.select(labelled, &rays, &prediction)?.into_iter().map(|i| rays[i]).collect();
        self.filter.update_velocity(scan, &self.gate.fit(labelled, &fixed, &prediction));

        let thinned = self.thin(fixed);
        let (odom_from_radar, covariance) = self.filter.radar_pose(scan);
        let evidence = matching::align(&thinned, labelled, &self.map, &odom_from_radar, &covariance);
        self.filter.update_pose(scan, &evidence);

        let standing = self.is_standing(labelled);
        // A map that takes in scans during a stop would let the pose wander with it.
        if self.stop.is_none_or(|(_, since)| scan.stamp.seconds_since(since) < 1.0) {
            let odom_from_radar = self.filter.radar_pose(scan).0;
            let points = thinned.iter().map(|ray| lie::apply(&odom_from_radar, &(ray.bearing * ray.range)));
            self.map.insert(points, &self.filter.pose().translation.vector, scan.stamp);
        }
        let (twist, drift) = (self.filter.twist(), self.filter.drift_rate());
        Some(Estimate {
            odom_from_base: self.filter.pose(),
            twist,
            drift,
            calibration: self.filter.calibration(),
            imu_bias: None,
            standing,
        })
    }

    /// One ray a voxel, and an even sample of those if they are still too many.
    fn thin(&self, mut rays: Vec<Ray>) -> Vec<Ray> {
        // Hashing every point of a dense scan would cost more than registering it.
        if rays.len() > 3 * self.max_points {
            rays = evenly(&rays, 3 * self.max_points);
        }
        let mut seen = FxHashSet::with_capacity_and_hasher(rays.len(), Default::default());
        rays.retain(|ray| seen.insert(Voxel::nearest(&(ray.bearing * (ray.range / self.voxel_size)))));
        evenly(&rays, self.max_points)
    }

    fn is_standing(&mut self, labelled: &LabelledScan) -> bool {
        let (pose, stamp) = (self.filter.pose(), labelled.scan.stamp);
        self.stop = labelled.standing.then(|| self.stop.unwrap_or((pose, stamp)));
        if self.stop.take_if(|(start, _)| start.rotation.angle_to(&pose.rotation) > TURNED_ON_THE_SPOT).is_some() {
            self.turning_until = stamp.plus_seconds(1.0);
        }
        labelled.standing && stamp >= self.turning_until
    }
}

fn evenly(rays: &[Ray], most: usize) -> Vec<Ray> {
    let count = rays.len().min(most);
    (0..count).map(|k| rays[k * rays.len() / count]).collect()
}
