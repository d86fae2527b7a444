//! Publishes the path and the map, all latched, less often as they grow.

use std::time::{Duration, Instant};

use anyhow::Result;
use fogline_core::config::{Config, MapConfig};
use fogline_core::keyframe::Map;
use fogline_core::{Pose, Stamp};
use fogline_nodes::{map_views, standard, topics};
use r2r::Publisher;
use r2r::nav_msgs::msg::{OccupancyGrid, Path};
use r2r::sensor_msgs::msg::PointCloud2;
use r2r::visualization_msgs::msg::MarkerArray;

/// After publishing it rests at least this long, and this many times as long as that took.
const LEAST_REST: Duration = Duration::from_secs(2);
const REST_FOR_WORK: u32 = 20;

pub struct Views {
    map_frame: String,
    map_config: MapConfig,
    stamp: Stamp,
    is_path_stale: bool,
    is_map_stale: bool,
    rests_until: Instant,
    path: Publisher<Path>,
    points: Publisher<PointCloud2>,
    grid: Publisher<OccupancyGrid>,
    loops: Publisher<MarkerArray>,
}

impl Views {
    pub fn new(ros: &mut r2r::Node, config: &Config) -> Result<Self> {
        Ok(Self {
            map_frame: config.frames.map.clone(),
            map_config: config.map.clone(),
            stamp: Stamp::default(),
            is_path_stale: false,
            is_map_stale: false,
            rests_until: Instant::now(),
            path: ros.create_publisher("path", topics::LATCHED)?,
            points: ros.create_publisher("map_points", topics::LATCHED)?,
            grid: ros.create_publisher("map", topics::LATCHED)?,
            loops: ros.create_publisher("loop_markers", topics::LATCHED)?,
        })
    }

    pub fn path_has_grown(&mut self, stamp: Stamp) {
        (self.stamp, self.is_path_stale) = (stamp, true);
    }

    pub fn map_has_changed(&mut self) {
        (self.is_path_stale, self.is_map_stale) = (true, true);
    }

    /// Ends the rest, as nothing else is to be done.
    pub fn hurry(&mut self) {
        self.rests_until = Instant::now();
    }

    pub fn is_due(&self) -> bool {
        self.is_path_stale && Instant::now() >= self.rests_until
    }

    /// The map is asked for only if it has changed.
    pub fn publish(&mut self, trajectory: &[(Stamp, Pose)], map: impl FnOnce() -> Map) -> Result<()> {
        let (started, header) = (Instant::now(), standard::header(self.stamp, &self.map_frame));
        self.is_path_stale = false;
        self.path.publish(&map_views::path(trajectory, header.clone()))?;
        if std::mem::take(&mut self.is_map_stale) {
            let map = map();
            let drawing = fogline_pose_graph::draw(&map, &self.map_config);
            self.loops.publish(&map_views::loops(&map, &header))?;
            self.points.publish(&map_views::points(&drawing, header.clone()))?;
            self.grid.publish(&map_views::occupancy(&drawing, header))?;
        }
        self.rests_until = Instant::now() + LEAST_REST.max(started.elapsed() * REST_FOR_WORK);
        Ok(())
    }
}
