//! What the stage counts, and its warnings.

use fogline_core::config::RegistrationMethod;
use fogline_core::counted_warnings;

use crate::dro;
use crate::kind::Kind;

#[derive(Default)]
pub(crate) struct Counts {
    pub scans_by_kind: [u64; Kind::ALL.len()],
    pub unused_scans: u64,
    pub dro: dro::Counts,
    pub coasted: u64,
    pub restarts: u64,
    pub outages: u64,
}

impl Counts {
    pub fn busiest_kind(&self) -> Option<Kind> {
        Kind::ALL.into_iter().max_by_key(|kind| self.scans_by_kind[*kind as usize])
    }

    pub fn warnings(&self, method: RegistrationMethod) -> Vec<String> {
        let asked_for = Kind::named(method);
        let by_others =
            asked_for.map_or(0, |kind| self.scans_by_kind.iter().sum::<u64>() - self.scans_by_kind[kind as usize]);
        counted_warnings(&[
            (
                self.restarts,
                "times registration contradicted the Doppler velocity and started again; check the mounts, \
                 the IMU's units and radar.doppler_scale",
            ),
            (
                self.outages,
                "times all radars fell silent, and the pose was carried across by prediction; check the radars' power, \
                 cables and drivers",
            ),
            (
                by_others,
                "scans went to another method than registration.method, which lacked its kind of radar or its IMU; set \
                 it to auto, or supply what it lacks",
            ),
            (
                self.unused_scans,
                "scans of other radars were not used, as a spinning radar, or that of dnoi, works alone; see radar.topics",
            ),
            (
                self.coasted,
                "scans had too few points or matches for the network, and the pose coasted; train it on this radar \
                 with `fogline train`, or set registration.method to auto",
            ),
            (
                self.dro.suspect,
                "sweeps suggested an impossible motion, and were registered again with robust weights; if many, check \
                 spinning.range_resolution and the radar's mount",
            ),
            (
                self.dro.degenerate,
                "sweeps had degenerate geometry, as in a tunnel; unless the radar's chirps alternate, the distance \
                 driven there is unreliable, so switch the radar to alternating chirps if it can",
            ),
        ])
    }
}
