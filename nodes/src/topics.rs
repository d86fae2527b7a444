//! The quality of service of each kind of topic.

use r2r::QosProfile;

/// Between stages nothing may be lost. The history also serves a node that starts a moment after the others.
pub const BETWEEN_STAGES: QosProfile = QosProfile::default().reliable().transient_local().keep_last(200);

/// Results for other software. A reliable publisher serves reliable and best-effort readers alike.
pub const OUTPUT: QosProfile = QosProfile::default().reliable().keep_last(100);

/// Clouds are only for looking at, so a slow viewer skips some.
pub const CLOUD: QosProfile = QosProfile::default().reliable().keep_last(10);

pub const SENSOR: QosProfile = QosProfile::default().reliable().keep_last(400);

pub const TF_STATIC: QosProfile = QosProfile::default().reliable().transient_local().keep_last(100);

pub const LATCHED: QosProfile = QosProfile::default().reliable().transient_local().keep_last(1);
