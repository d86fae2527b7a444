//! The fixed transforms between the vehicle's frames, from TF and the configuration.

use std::collections::BTreeMap;

use crate::config::Config;
use crate::input::Transform;
use crate::{Pose, lie};

#[derive(Clone, Debug, Default)]
pub struct FrameTree {
    /// By child frame: its parent and `parent_from_child`.
    edges: BTreeMap<String, (String, Pose)>,
}

/// ROS 1 habits leave a leading slash on some frame names.
pub fn plain_name(frame: &str) -> &str {
    frame.trim_start_matches('/')
}

impl FrameTree {
    pub fn from_config(config: &Config) -> Self {
        let edges = config.mounts.iter().map(|(name, mount)| {
            let parent = mount.parent.as_ref().unwrap_or(&config.frames.base);
            let parent = if parent.is_empty() { crate::config::BASE_LINK } else { plain_name(parent) };
            (plain_name(mount.frame.as_ref().unwrap_or(name)).to_string(), (parent.to_string(), mount.pose()))
        });
        Self { edges: edges.collect() }
    }

    /// A frame keeps the first parent that it is given, and no cycle is closed, so the configuration overrides TF.
    pub fn insert(&mut self, transforms: &[Transform]) {
        for transform in transforms.iter().filter(|transform| lie::is_finite(&transform.parent_from_child)) {
            let (parent, child) = (plain_name(&transform.parent), plain_name(&transform.child));
            if !self.edges.contains_key(child) && self.ancestors(parent).all(|(ancestor, _)| ancestor != child) {
                self.edges.insert(child.to_string(), (parent.to_string(), transform.parent_from_child));
            }
        }
    }

    /// `target_from_source`, through their nearest common ancestor.
    pub fn lookup(&self, target: &str, source: &str) -> Option<Pose> {
        self.ancestors(plain_name(source)).find_map(|(ancestor, ancestor_from_source)| {
            let (_, ancestor_from_target) = self.ancestors(plain_name(target)).find(|(name, _)| *name == ancestor)?;
            Some(ancestor_from_target.inverse() * ancestor_from_source)
        })
    }

    /// The known transforms, for an error message.
    pub fn describe(&self) -> String {
        let edges: Vec<String> = self.edges.iter().map(|(child, (parent, _))| format!("{parent} → {child}")).collect();
        if edges.is_empty() { "none".to_string() } else { edges.join(", ") }
    }

    fn ancestors<'a>(&'a self, frame: &'a str) -> impl Iterator<Item = (&'a str, Pose)> {
        let climb = |(child, child_from_frame): &(&str, Pose)| {
            let (parent, parent_from_child) = self.edges.get(*child)?;
            Some((parent.as_str(), parent_from_child * child_from_frame))
        };
        // The bound ends the climb if the configuration has a cycle.
        std::iter::successors(Some((frame, Pose::identity())), climb).take(self.edges.len() + 1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Vec3;

    fn edge(parent: &str, child: &str, x: f64, yaw: f64) -> Transform {
        Transform {
            parent: parent.into(),
            child: child.into(),
            parent_from_child: Pose::new(Vec3::x() * x, Vec3::z() * yaw),
        }
    }

    #[test]
    fn goes_through_the_common_ancestor_and_survives_a_cycle() {
        let mut tree = FrameTree::default();
        let quarter = std::f64::consts::FRAC_PI_2;
        tree.insert(&[edge("base", "/imu", 1.0, quarter), edge("base", "radar", 3.0, 0.0)]);
        tree.insert(&[edge("a", "b", 1.0, 0.0), edge("b", "a", 1.0, 0.0)]);
        let radar_in_imu = tree.lookup("imu", "radar").unwrap().translation.vector;
        assert!((radar_in_imu - Vec3::new(0.0, -2.0, 0.0)).norm() < 1e-12);
        assert!(tree.lookup("a", "radar").is_none());
    }

    #[test]
    fn a_configured_mount_overrides_tf() {
        let mut config = Config::default();
        config.mounts.entry("radar".into()).or_default().xyz = [2.0, 0.0, 0.0];
        let mut tree = FrameTree::from_config(&config);
        tree.insert(&[edge("base_link", "radar", 3.0, 0.0)]);
        assert_eq!(tree.lookup("base_link", "radar").unwrap().translation.x, 2.0);
    }
}
