//! Which method a scan goes to.

use fogline_core::config::RegistrationMethod;
use fogline_core::messages::{ImuMotion, LabelledScan};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    VgcRio,
    DopplerIcp,
    Dro,
    Dnoi,
    Hero,
}

impl Kind {
    pub const ALL: [Self; 5] = [Self::VgcRio, Self::DopplerIcp, Self::Dro, Self::Dnoi, Self::Hero];

    pub fn named(method: RegistrationMethod) -> Option<Self> {
        match method {
            RegistrationMethod::VgcRio => Some(Self::VgcRio),
            RegistrationMethod::DopplerIcp => Some(Self::DopplerIcp),
            RegistrationMethod::Dro => Some(Self::Dro),
            RegistrationMethod::Dnoi => Some(Self::Dnoi),
            RegistrationMethod::Hero => Some(Self::Hero),
            _ => None,
        }
    }

    /// The `learned` method if this is its kind of radar. Else DRO for a sweep; and VGC-RIO while the IMU speaks, and
    /// Doppler ICP while it does not.
    pub fn of((scan, imu): &(LabelledScan, Option<ImuMotion>), learned: Option<Self>) -> Self {
        match imu {
            _ if learned == Some(Self::Hero) && scan.scan.sweep.is_some() => Self::Hero,
            _ if learned == Some(Self::Dnoi) && !scan.scan.planar => Self::Dnoi,
            _ if scan.scan.sweep.is_some() => Self::Dro,
            Some(imu) if imu.has_accel => Self::VgcRio,
            _ => Self::DopplerIcp,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::VgcRio => "vgc_rio",
            Self::DopplerIcp => "doppler_icp",
            Self::Dro => "dro",
            Self::Dnoi => "dnoi",
            Self::Hero => "hero",
        }
    }

    /// How far it looks ahead before its first pose, in seconds: for gravity, a trustworthy velocity, or a second scan.
    pub fn start_s(self) -> f64 {
        match self {
            Self::VgcRio => 1.0,
            Self::DopplerIcp => 0.25,
            Self::Dro | Self::Dnoi | Self::Hero => 0.01,
        }
    }
}
