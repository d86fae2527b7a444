//! What the check has found, and the configuration with its fixes so far.

use std::collections::BTreeMap;

use fogline::Config;
use fogline_core::Pose;
use fogline_core::config::RadarConfig;
use fogline_core::frames::plain_name;
use serde::Serialize;
use serde_json::{Map, Value};

#[derive(Default, Serialize)]
pub struct Diagnosis {
    pub topics: BTreeMap<String, Topic>,
    pub findings: Vec<Finding>,
    pub base_frame: Option<String>,
    /// By frame, with the fixes made.
    pub mounts: BTreeMap<String, Mount>,
    /// What to add to the settings that were given.
    pub calibration: Vec<Calibrated>,
    #[serde(skip)]
    pub config: Config,
}

#[derive(Default, Serialize)]
pub struct Topic {
    #[serde(rename = "type")]
    pub type_name: String,
    pub count: u64,
    pub rate_hz: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub frame: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub fields: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub used_as: Option<&'static str>,
}

#[derive(Serialize)]
pub struct Mount {
    pub xyz: [f64; 3],
    pub rpy_deg: [f64; 3],
}

#[derive(Serialize)]
pub struct Calibrated {
    pub name: &'static str,
    pub of: String,
    pub value: f64,
    pub sigma: f64,
    pub unit: &'static str,
    /// False where the motion cannot reveal it.
    pub revealed: bool,
}

#[derive(Serialize)]
pub struct Finding {
    pub code: &'static str,
    /// `fault` or `note`.
    pub severity: &'static str,
    pub evidence: String,
    pub fix: String,
    pub settings: Map<String, Value>,
}

/// A finding that has just been made, and the configuration that can mend it.
pub struct Found<'a> {
    finding: &'a mut Finding,
    config: &'a mut Config,
}

impl Finding {
    pub fn is_fault(&self) -> bool {
        self.severity == "fault"
    }
}

impl Diagnosis {
    pub fn fault(&mut self, code: &'static str, evidence: String) -> Found<'_> {
        self.add(code, "fault", evidence)
    }

    pub fn note(&mut self, code: &'static str, evidence: String) -> Found<'_> {
        self.add(code, "note", evidence)
    }

    fn add(&mut self, code: &'static str, severity: &'static str, evidence: String) -> Found<'_> {
        let index = self.findings.len();
        self.findings.push(Finding { code, severity, evidence, fix: "None is needed".into(), settings: Map::new() });
        Found { finding: &mut self.findings[index], config: &mut self.config }
    }

    /// `unrevealed` is the standard deviation from which the value says nothing.
    pub fn calibrated(
        &mut self,
        name: &'static str,
        of: &str,
        [value, sigma]: [f64; 2],
        unit: &'static str,
        unrevealed: f64,
    ) {
        self.calibration.push(Calibrated { name, of: of.into(), value, sigma, unit, revealed: sigma < unrevealed });
    }
}

impl Found<'_> {
    pub fn advise(self, fix: &str) {
        self.finding.fix = fix.into();
    }

    pub fn mend(self, change: impl FnOnce(&mut Config)) {
        let before = self.config.clone();
        change(self.config);
        self.finding.settings = fogline_io::config::differences(self.config, &before).into_iter().collect();
        let settings: Vec<String> =
            self.finding.settings.iter().map(|(key, value)| format!("{key}: {value}")).collect();
        self.finding.fix = if settings.is_empty() {
            "None beyond the settings that were given".into()
        } else {
            format!("Set {}", settings.join(", "))
        };
    }

    /// Changes each radar's settings. What most then share goes into `radar`, and the rest into `radars`.
    pub fn mend_radars(self, topics: &[String], change: impl Fn(usize, &mut RadarConfig)) {
        self.mend(|config| change_radars(config, topics, change));
    }
}

pub fn change_radars(config: &mut Config, topics: &[String], change: impl Fn(usize, &mut RadarConfig)) {
    let mut all: Vec<RadarConfig> = topics.iter().map(|topic| config.radar_on(topic)).collect();
    all.iter_mut().enumerate().for_each(|(index, own)| change(index, own));
    fn commonest<T: PartialEq + Copy>(all: &[RadarConfig], present: T, field: impl Fn(&RadarConfig) -> T) -> T {
        all.iter()
            .map(&field)
            .find(|value| all.iter().filter(|own| field(own) == *value).count() * 2 > all.len())
            .unwrap_or(present)
    }
    let shared = &mut config.radar;
    shared.doppler_scale = commonest(&all, shared.doppler_scale, |own| own.doppler_scale);
    shared.axes = commonest(&all, shared.axes, |own| own.axes);
    shared.time_offset = commonest(&all, shared.time_offset, |own| own.time_offset);
    // A radar cannot opt out of a shared period.
    shared.period = commonest(&all, None, |own| own.period).filter(|_| all.iter().all(|own| own.period.is_some()));
    for (topic, radar) in topics.iter().zip(&all) {
        config.radars.retain(|_, own| plain_name(&own.topic) != plain_name(topic));
        let mut own = fogline_core::config::OneRadar::default();
        own.doppler_scale = Some(radar.doppler_scale).filter(|value| *value != shared.doppler_scale);
        own.axes = Some(radar.axes).filter(|value| *value != shared.axes);
        own.time_offset = Some(radar.time_offset).filter(|value| *value != shared.time_offset);
        own.period = radar.period.filter(|_| radar.period != shared.period);
        if own != Default::default() {
            own.topic.clone_from(topic);
            config.radars.insert(free_key(topic, &config.radars), own);
        }
    }
}

/// A name that ROS takes as part of a key, and that is not in use.
pub fn free_key<T>(name: &str, used: &BTreeMap<String, T>) -> String {
    let mut key: String =
        plain_name(name).chars().map(|letter| if letter.is_ascii_alphanumeric() { letter } else { '_' }).collect();
    if !key.starts_with(|letter: char| letter.is_ascii_alphabetic()) {
        key.insert_str(0, "sensor");
    }
    while used.contains_key(&key) {
        key.push('_');
    }
    key
}

pub fn rounded(value: f64, decimals: i32) -> f64 {
    (value * 10f64.powi(decimals)).round() / 10f64.powi(decimals) + 0.0
}

impl Mount {
    pub fn of(pose: &Pose) -> Self {
        let rpy: [f64; 3] = pose.rotation.euler_angles().into();
        Self {
            xyz: pose.translation.vector.map(|metres| rounded(metres, 4)).into(),
            rpy_deg: rpy.map(|angle| rounded(angle.to_degrees(), 3)),
        }
    }
}
