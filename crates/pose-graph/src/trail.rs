//! The odometry at every scan, and where the keyframes around it put it in the map.

use fogline_core::{Pose, Stamp, lie};

use crate::Node;

/// In the order of arrival; stamps go back where the clock did.
#[derive(Default)]
pub(crate) struct Trail(Vec<(Stamp, Pose)>);

impl Trail {
    pub fn push(&mut self, stamp: Stamp, odom_from_base: Pose) {
        if self.0.last().is_none_or(|(last, _)| *last != stamp) {
            self.0.push((stamp, odom_from_base));
        }
    }

    pub fn in_map(&self, nodes: &[Node]) -> Vec<(Stamp, Pose)> {
        let mut drives = nodes.chunk_by(|a, b| a.keyframe.id.drive == b.keyframe.id.drive).peekable();
        let (mut rest, mut poses) = (&self.0[..], Vec::with_capacity(self.0.len()));
        while let Some(drive) = drives.next() {
            let (own, later) = rest.split_at(drives.peek().map_or(rest.len(), |next| start_of(&next[0], rest)));
            poses.extend(own.iter().filter_map(|(stamp, pose)| Some((*stamp, placed(drive, *stamp, pose)?))));
            rest = later;
        }
        poses
    }
}

/// Where a drive begins: at its first keyframe's own pose, or by stamp if that was lost.
fn start_of(Node { keyframe, .. }: &Node, trail: &[(Stamp, Pose)]) -> usize {
    let is_own = |(stamp, pose): &(Stamp, Pose)| {
        *stamp == keyframe.stamp && pose.translation.vector.xy() == keyframe.odom_from_base.translation.vector.xy()
    };
    let by_stamp = || trail.iter().position(|(stamp, _)| *stamp >= keyframe.stamp);
    trail.iter().position(is_own).or_else(by_stamp).unwrap_or(trail.len())
}

fn placed(drive: &[Node], stamp: Stamp, odom_from_base: &Pose) -> Option<Pose> {
    let after = drive.partition_point(|node| node.keyframe.stamp <= stamp);
    let before = drive.get(after.saturating_sub(1))?;
    let by_before = before.map_from_odom? * odom_from_base;
    let Some(next) = drive.get(after).filter(|next| next.map_from_odom != before.map_from_odom) else {
        return Some(by_before);
    };
    // By distance and not by time, so that a vehicle that stands does not creep.
    let [behind, ahead] = [before, next]
        .map(|node| (node.keyframe.odom_from_base.translation.vector - odom_from_base.translation.vector).norm());
    Some(lie::interpolate(&by_before, &(next.map_from_odom? * odom_from_base), behind / (behind + ahead).max(1e-9)))
}
