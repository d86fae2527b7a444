//! The tracks of all radars. Each has its own, as a scatterer looks different from another mount.

use fogline_core::Stamp;
use fogline_core::config::VgcConfig;
use fogline_core::messages::LabelledScan;
use rayon::prelude::*;

use super::factors::landmark::Landmark;
use super::tracks::{Tracks, Vantage};

struct Radar {
    tracks: Tracks,
    /// Scans that are still to be matched, each with its chosen points.
    waiting: Vec<(LabelledScan, Vec<usize>, Vantage)>,
}

/// Bounds memory where states come seldom.
const MAX_WAITING: usize = 8;

pub(super) struct RigTracks {
    config: VgcConfig,
    radars: Vec<Radar>,
}

impl RigTracks {
    pub fn new(config: &VgcConfig) -> Self {
        Self { config: config.clone(), radars: Vec::new() }
    }

    /// Only the next solve needs the matches. So with several radars they wait for it, and are made side by side.
    pub fn observe(&mut self, scan: &LabelledScan, chosen: Vec<usize>, vantage: Vantage) {
        let count = self.radars.len().max(scan.scan.radar + 1);
        self.radars.resize_with(count, || Radar { tracks: Tracks::new(&self.config), waiting: Vec::new() });
        let radar = &mut self.radars[scan.scan.radar];
        if !radar.tracks.admits(&scan.scan) {
            return;
        }
        if count == 1 {
            return radar.tracks.observe(scan, &chosen, &vantage);
        }
        radar.waiting.push((scan.clone(), chosen, vantage));
        if radar.waiting.len() == MAX_WAITING {
            self.match_waiting();
        }
    }

    fn match_waiting(&mut self) {
        self.radars.par_iter_mut().with_max_len(1).for_each(|Radar { tracks, waiting }| {
            waiting.drain(..).for_each(|(scan, chosen, vantage)| tracks.observe(&scan, &chosen, &vantage))
        });
    }

    pub fn landmarks(&mut self) -> Vec<&mut Landmark> {
        self.match_waiting();
        self.radars.iter_mut().flat_map(|radar| radar.tracks.landmarks()).collect()
    }

    pub fn forget(&mut self, now: Stamp) {
        self.radars.iter_mut().for_each(|radar| radar.tracks.forget(now));
    }
}
