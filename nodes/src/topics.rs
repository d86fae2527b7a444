//! The quality of service of each kind of topic.

use r2r::QosProfile;

/// Between the stages of the front end. A node that starts late or respawns begins with fresh scans.
pub const BETWEEN_STAGES: QosProfile = QosProfile::default().reliable().keep_last(200);

/// To the back end, which may be on another computer. The history lets it catch up after a broken link or a respawn.
pub const KEYFRAMES: QosProfile = QosProfile::default().reliable().transient_local().keep_last(300);
pub const POSES: QosProfile = QosProfile::default().reliable().transient_local().keep_last(4000);

/// For a reader that wants only the latest, and must never hold the writer up.
pub const LATEST: QosProfile = QosProfile::default().best_effort().keep_last(20);

/// Results for other software. A reliable publisher serves reliable and best-effort readers alike.
pub const OUTPUT: QosProfile = QosProfile::default().reliable().keep_last(100);

/// Clouds are only for looking at, so a slow viewer skips some.
pub const CLOUD: QosProfile = QosProfile::default().reliable().keep_last(10);

pub const SENSOR: QosProfile = QosProfile::default().reliable().keep_last(400);

pub const TF_STATIC: QosProfile = QosProfile::default().reliable().transient_local().keep_last(100);

pub const LATCHED: QosProfile = QosProfile::default().reliable().transient_local().keep_last(1);

pub(crate) const ROSOUT: QosProfile = QosProfile::default().reliable().transient_local().keep_last(200);
