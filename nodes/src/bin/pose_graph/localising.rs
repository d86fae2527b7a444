//! The node while it follows the vehicle in a saved map. Nothing in it grows with the drive.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Result, bail, ensure};
use fogline_core::config::Config;
use fogline_core::frames::plain_name;
use fogline_core::keyframe::{Keyframe, Map};
use fogline_core::messages::Odometry;
use fogline_core::{Mat6, Pose, Stamp, lie};
use fogline_io::map::journal::Serial;
use fogline_loop_closure::{Localiser, Whereabouts};
use fogline_nodes::diagnostics::Report;
use fogline_nodes::mailbox::Lane;
use fogline_nodes::runtime::{Inbox, Worker};
use fogline_nodes::serial::Seen;
use fogline_nodes::{keyframes, standard, topics};
use r2r::geometry_msgs::msg::PoseWithCovarianceStamped;

use crate::{Correction, MapKeeper, Views};

/// `path` shows so many of the latest poses.
const PATH_POSES: usize = 3000;
/// Only the latest keyframes say where the vehicle is now.
const KEYFRAMES: Lane = Lane { capacity: 8, ..Lane::SPARSE };

pub enum Event {
    Keyframe((Serial, Arc<Keyframe>)),
    Odometry(Box<Odometry>),
    Guess(Box<PoseWithCovarianceStamped>),
}

pub struct Node {
    stage: Localiser,
    config: Config,
    seen: Seen,
    odom_from_base: Pose,
    path: VecDeque<(Stamp, Pose)>,
    correction: Correction,
    views: Views,
}

pub fn start(
    ros: &mut r2r::Node,
    config: Config,
    map: &Map,
    correction: Correction,
    views: Views,
) -> Result<(Inbox<Node>, Node)> {
    let stage = Localiser::new(&config, map);
    let mut node = Node {
        stage,
        config,
        seen: Seen::default(),
        odom_from_base: Pose::identity(),
        path: VecDeque::new(),
        correction,
        views,
    };
    node.show(map.clone())?;
    let inbox = Inbox::default();
    inbox.subscribe(ros, ("keyframes", topics::KEYFRAMES, KEYFRAMES), |own| {
        keyframes::keyframe_of(own).map(Event::Keyframe)
    })?;
    inbox.subscribe(ros, ("odometry", topics::LATEST, Lane::MAIN), |own| {
        Ok(Event::Odometry(standard::odometry_of(own)?.into()))
    })?;
    inbox.subscribe(ros, ("/initialpose", topics::LATEST, Lane::SPARSE), |own| Ok(Event::Guess(Box::new(own))))?;
    Ok((inbox, node))
}

impl Node {
    fn show(&mut self, map: Map) -> Result<()> {
        self.views.map_has_changed();
        self.views.publish(&[], || map)
    }

    fn guess(&mut self, PoseWithCovarianceStamped { header, pose }: &PoseWithCovarianceStamped) -> Result<()> {
        let (frame, map) = (plain_name(&header.frame_id), &self.config.frames.map);
        ensure!(
            frame.is_empty() || frame == map,
            "ignoring /initialpose, which is in the frame '{frame}'; give it in '{map}'"
        );
        let (mut map_from_base, covariance): (Pose, Mat6) =
            (standard::pose_of(&pose.pose), standard::matrix_of(&pose.covariance)?);
        map_from_base.rotation.renormalize();
        ensure!(
            lie::is_sound(&map_from_base) && covariance.iter().all(|value| value.is_finite()),
            "ignoring /initialpose, which holds a NaN or no rotation; give a unit quaternion"
        );
        self.stage.guess(&map_from_base, &covariance, &self.odom_from_base);
        Ok(())
    }
}

impl MapKeeper for Node {
    fn optimize(&mut self) -> Result<String> {
        bail!("localisation does not change the map; to extend it, start slam.launch.xml with map:=DIR")
    }

    fn save_map(&mut self, _: &Path) -> Result<String> {
        self.optimize()
    }

    fn start_from(&mut self, map: Map, _: PathBuf) -> Result<()> {
        self.stage = Localiser::new(&self.config, &map);
        self.reset()?;
        self.show(map)
    }
}

impl Worker for Node {
    type Event = Event;

    fn take(&mut self, event: Event) -> Result<()> {
        match event {
            Event::Keyframe((serial, keyframe)) if self.seen.is_new(serial) => self.stage.push(&keyframe),
            Event::Keyframe(_) => {}
            Event::Guess(pose) => self.guess(&pose)?,
            Event::Odometry(odometry) => {
                self.odom_from_base = odometry.odom_from_base;
                self.path.extend(
                    self.stage.placement().map(|own| (odometry.stamp, own.map_from_odom * self.odom_from_base)),
                );
                self.path.drain(..self.path.len().saturating_sub(PATH_POSES));
                self.views.path_has_grown(odometry.stamp);
            }
        }
        self.correction.set(self.stage.placement());
        Ok(())
    }

    fn publish_next(&mut self) -> Result<bool> {
        if self.views.is_due() {
            self.views.publish(self.path.make_contiguous(), Map::default)?;
        }
        Ok(false)
    }

    fn reset(&mut self) -> Result<()> {
        self.stage.reset();
        self.path.clear();
        self.correction.set(None);
        Ok(())
    }

    fn report(&self) -> Report {
        let (state, problem) = match self.stage.whereabouts() {
            Whereabouts::Tracking => ("tracking", None),
            Whereabouts::Guessed => ("guessed", Some("the map has not confirmed the given pose yet")),
            Whereabouts::Searching => {
                ("searching", Some("searching the map for the vehicle; drive on, or publish /initialpose"))
            }
            Whereabouts::Lost => {
                ("lost", Some("lost: what the radar sees no longer fits the map; drive on, or publish /initialpose"))
            }
        };
        let sigma = self
            .stage
            .placement()
            .map(|own| ("position_sigma_m", format!("{:.3}", (own.covariance.m11 + own.covariance.m22).sqrt())));
        Report {
            values: [("localization", state.into())].into_iter().chain(sigma).collect(),
            problems: problem.into_iter().map(String::from).collect(),
            warnings: self.stage.warnings(),
            dropped: 0,
        }
    }
}
