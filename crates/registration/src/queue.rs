//! The scans that wait for a method, each with the IMU's motion since the one before.

use std::collections::VecDeque;

use fogline_core::Stamp;
use fogline_core::clock::has_jumped;
use fogline_core::messages::{ImuMotion, LabelledScan};

use crate::kind::Kind;

#[derive(Default)]
pub(crate) struct Queue {
    pub ready: VecDeque<(LabelledScan, Option<ImuMotion>)>,
    /// The spinning radar, or DNOI-4DRO's 4D radar, once there is one. It is then used alone.
    sole_radar: Option<usize>,
    /// The IMU's motion over the unused scans since the last used one.
    unused_motion: Option<Option<ImuMotion>>,
}

impl Queue {
    /// Whether the scan will be used.
    pub fn push(&mut self, scan: LabelledScan, mut motion: Option<ImuMotion>, learned: Option<Kind>) -> bool {
        let works_alone = scan.scan.sweep.is_some() || (learned == Some(Kind::Dnoi) && !scan.scan.planar);
        self.sole_radar = self.sole_radar.or(works_alone.then_some(scan.scan.radar));
        if let Some(skipped) = self.unused_motion.take() {
            motion =
                skipped.zip(motion).map(|(earlier, own)| ImuMotion { delta: earlier.delta.then(&own.delta), ..own });
        }
        let is_used = self.sole_radar.is_none_or(|radar| radar == scan.scan.radar);
        match is_used {
            true => self.ready.push_back((scan, motion)),
            false => self.unused_motion = Some(motion),
        }
        is_used
    }

    /// The scans that the first one's method starts from. `None` while it needs more, and more may come.
    pub fn ahead(
        &self,
        learned: Option<Kind>,
        flushed_until: Option<Stamp>,
    ) -> Option<Vec<(&LabelledScan, Option<&ImuMotion>)>> {
        let first = self.ready.front()?;
        let (kind, stamp) = (Kind::of(first, learned), first.0.scan.stamp);
        let is_alike = |next: &(LabelledScan, _)| {
            Kind::of(next, learned) == kind
                && !has_jumped(stamp, next.0.scan.stamp)
                && next.0.scan.base_frame == first.0.scan.base_frame
        };
        let is_last =
            |next: &(LabelledScan, _)| next.0.scan.stamp.seconds_since(stamp) >= kind.start_s() || !is_alike(next);
        let last =
            self.ready.iter().position(is_last).or((Some(stamp) <= flushed_until).then_some(self.ready.len() - 1))?;
        Some(
            self.ready
                .range(..=last)
                .take_while(|next| is_alike(next))
                .map(|(scan, imu)| (scan, imu.as_ref()))
                .collect(),
        )
    }
}
