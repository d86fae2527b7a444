//! The methods behind one door.

use fogline_core::config::Config;
use fogline_core::learned_odometry::LearnedOdometry;
use fogline_core::messages::{ImuMotion, LabelledScan, Twist};
use fogline_core::{Pose, Vec6, lie};

use crate::calibration::Calibration;
use crate::counts::Counts;
use crate::drift::DriftRate;
use crate::dro::{BlendedMap, Dro};
use crate::icp::DopplerIcp;
use crate::kind::Kind;
use crate::learned::Learned;
use crate::vgc::VgcRio;

/// Point radars are degenerate where Doppler leaves the level velocity this uncertain.
const DEGENERATE_M_S: f64 = 0.5;

pub(crate) type Network = Option<Box<dyn LearnedOdometry>>;

/// A method's result for one scan.
pub(crate) struct Estimate {
    pub odom_from_base: Pose,
    pub twist: Twist,
    pub drift: DriftRate,
    pub calibration: Calibration,
    pub imu_bias: Option<Vec6>,
    pub standing: bool,
}

impl Estimate {
    pub fn by_dead_reckoning(odom_from_base: Pose, twist: Twist) -> Self {
        let (drift, calibration) = (DriftRate::LOST, Calibration::default());
        Self { odom_from_base, twist, drift, calibration, imu_bias: None, standing: false }
    }

    fn is_finite(&self) -> bool {
        let mut twist = self.twist.value.iter().chain(&self.twist.covariance);
        lie::is_finite(&self.odom_from_base) && twist.all(|value| value.is_finite())
    }
}

pub(crate) enum Method {
    VgcRio(Box<VgcRio>),
    DopplerIcp(Box<DopplerIcp>),
    Dro(Box<Dro>),
    Learned(Box<Learned>),
}

impl Method {
    /// `ahead` are the first scans, which `process` is still to be given; there is at least one.
    pub fn start(
        kind: Kind,
        config: &Config,
        ahead: &[(&LabelledScan, Option<&ImuMotion>)],
        (odom_from_base, radars): (&Pose, usize),
        network: &mut Network,
    ) -> Option<Self> {
        let scans: Vec<&LabelledScan> = ahead.iter().map(|(scan, _)| *scan).collect();
        // A flat map of sparse points judges distance worse than Doppler does.
        let is_flat_map = kind == Kind::DopplerIcp && scans.iter().all(|scan| scan.scan.planar);
        let calibration = Calibration::prior(config, radars, !is_flat_map);
        Some(match kind {
            Kind::VgcRio => {
                let ahead: Vec<_> = ahead.iter().filter_map(|(scan, imu)| Some((*scan, (*imu)?))).collect();
                Self::VgcRio(Box::new(VgcRio::new(config, &ahead, odom_from_base, &calibration)))
            }
            Kind::DopplerIcp => {
                Self::DopplerIcp(Box::new(DopplerIcp::new(config, &scans, odom_from_base, &calibration)))
            }
            Kind::Dro => Self::Dro(Box::new(Dro::new(config, ahead, odom_from_base)?)),
            Kind::Dnoi | Kind::Hero => {
                Self::Learned(Box::new(Learned::new(config, network.as_deref_mut()?, &scans, odom_from_base)))
            }
        })
    }

    /// The estimate, unless the method has failed; and whether the surroundings left a direction of travel open.
    pub fn process(
        &mut self,
        scan: &mut LabelledScan,
        imu: Option<&ImuMotion>,
        network: &mut Network,
        counts: &mut Counts,
    ) -> (Option<Estimate>, bool) {
        let degenerate_before = counts.dro.degenerate + counts.coasted;
        let estimate = match self {
            Self::VgcRio(method) => imu.and_then(|imu| method.process(scan, imu)),
            Self::DopplerIcp(method) => method.process(scan),
            Self::Dro(method) => method.process(scan, imu, &mut counts.dro),
            Self::Learned(method) => network.as_deref_mut().map(|own| method.process(own, scan, &mut counts.coasted)),
        };
        let is_degenerate = match self {
            Self::Dro(_) | Self::Learned(_) => counts.dro.degenerate + counts.coasted > degenerate_before,
            _ => (0..2).any(|axis| scan.twist.covariance[(axis, axis)] > DEGENERATE_M_S.powi(2)),
        };
        (estimate.filter(Estimate::is_finite), is_degenerate)
    }

    pub fn blended_map(&self) -> Option<&BlendedMap> {
        match self {
            Self::Dro(dro) => Some(&dro.map),
            Self::Learned(learned) => learned.sketch.as_ref().map(|sketch| &sketch.map),
            _ => None,
        }
    }
}
