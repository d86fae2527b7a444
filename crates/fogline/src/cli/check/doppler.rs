//! Each point radar's Doppler by itself: its sign and unit, and whether it wraps or is compensated.

use fogline::Config;
use fogline_calibration::{
    DopplerScale, Echoes, doppler_scale, doppler_span, is_over_cosine, speed_that_doppler_hides,
};
use fogline_core::aliasing;
use fogline_core::input::RadarData;
use fogline_core::numeric::{quantile, thinned};

use super::diagnosis::{Diagnosis, change_radars, rounded};
use super::layout::scans_of;
use super::survey::Survey;

const FLOW_SCANS: usize = 200;
/// Values above this are no m/s, and are scaled down to pass preprocessing's gate.
const HUGE: f64 = 300.0;

/// What one radar's data say.
#[derive(Default)]
struct Verdict {
    /// From the field's unit to the range rate, as measured.
    scale: Option<f64>,
    /// A high range rate, in the field's unit. On one vehicle it is alike for all radars.
    brisk: f64,
    /// In the field's unit.
    span: Option<f64>,
    hidden_speed: Option<f64>,
}

fn judge(survey: &Survey, config: &Config, topic: &str) -> Verdict {
    let (mut scratch, mut rates) = (config.clone(), Vec::new());
    for scan in thinned(&survey.scans, 300).filter(|scan| scan.topic == topic) {
        _ = fogline_preprocess::detections(scan, &config.radar_on(topic), |detection| {
            rates.push(detection.doppler.abs())
        });
    }
    let shrinking = if quantile(rates.into_iter().filter(|rate| rate.is_finite()), 0.9) > HUGE { 1e-3 } else { 1.0 };
    change_radars(&mut scratch, &[topic.into()], |_, radar| radar.doppler_scale *= shrinking);
    let applied = scratch.radar_on(topic).doppler_scale;
    let mut echoes: Vec<Echoes> = scans_of(survey, &scratch, topic).iter().map(Echoes::of).collect();
    let span = doppler_span(&echoes);
    if let Some(span) = span {
        // Each takes a search, so only a part is unwrapped.
        let start = echoes.len().saturating_sub(400) / 2;
        echoes = echoes.into_iter().skip(start).take(400).collect();
        for Echoes { rays, .. } in &mut echoes {
            let velocity = aliasing::search(rays, span);
            aliasing::unwrap(rays, span, &velocity);
        }
    }
    let scale = doppler_scale(&echoes, FLOW_SCANS);
    Verdict {
        brisk: quantile(echoes.iter().flat_map(|scan| &scan.rays).map(|ray| ray.range_rate.abs()), 0.8) / applied.abs(),
        hidden_speed: scale
            .as_ref()
            .is_none_or(|own| own.measured.abs() < 2.5)
            .then(|| speed_that_doppler_hides(&echoes))
            .flatten(),
        scale: scale.map(|own| own.measured * applied),
        span: span.map(|span| span / applied.abs()),
    }
}

/// Returns whether the Doppler can be used, with the fixes.
pub fn check(survey: &Survey, diagnosis: &mut Diagnosis) -> bool {
    let topics = survey.topics();
    check_over_cosine(survey, &topics, diagnosis);
    let Some(mut verdicts) = judge_uncompensated(survey, &topics, diagnosis) else { return false };
    discard_odd_scales(&mut verdicts);
    check_scales(&topics, &verdicts, diagnosis);
    check_wrapping(&topics, &verdicts, diagnosis);
    true
}

fn check_over_cosine(survey: &Survey, topics: &[String], diagnosis: &mut Diagnosis) {
    let echoes = |topic: &String| scans_of(survey, &diagnosis.config, topic).iter().map(Echoes::of).collect::<Vec<_>>();
    if let Some(topic) = topics.iter().find(|topic| is_over_cosine(&echoes(topic))) {
        let evidence = format!(
            "the Doppler on {topic} is no range rate: times the azimuth's cosine, it is the same to the left, ahead and to the right"
        );
        diagnosis.fault("doppler_over_cosine", evidence).mend(|config| config.radar.doppler_over_cosine = true);
    }
}

/// Each radar's verdict, on another field if the Doppler is ego-compensated. `None` if there is no such field.
fn judge_uncompensated(survey: &Survey, topics: &[String], diagnosis: &mut Diagnosis) -> Option<Vec<Verdict>> {
    let judge_all = |config: &Config| topics.iter().map(|topic| judge(survey, config, topic)).collect::<Vec<_>>();
    let mut verdicts = judge_all(&diagnosis.config);
    if let Some((topic, speed)) = topics.iter().zip(&verdicts).find_map(|(topic, own)| Some((topic, own.hidden_speed?)))
    {
        let raw = raw_field(survey, &diagnosis.config, topic);
        let evidence = format!(
            "the Doppler on {topic} is already ego-compensated: it is near zero for most points, while they move past at {speed:.1} m/s"
        );
        let found = diagnosis.fault("doppler_compensated", evidence);
        let Some(raw) = raw else {
            found.advise("Have the driver publish the raw range rate, and name its field in radar.doppler_field");
            return None;
        };
        found.mend(|config| config.radar.doppler_field = raw);
        verdicts = judge_all(&diagnosis.config);
    }
    Some(verdicts)
}

/// A row of posts can fool a radar that looks to the side, but then its speeds are not those of the others.
fn discard_odd_scales(verdicts: &mut [Verdict]) {
    let is_lone = verdicts.len() == 1;
    let usual = quantile(verdicts.iter().filter_map(|own| Some(own.scale?.abs() * own.brisk)), 0.4);
    for verdict in verdicts {
        verdict.scale =
            verdict.scale.filter(|scale| (0.3..1.8).contains(&(scale.abs() * verdict.brisk / usual)) || is_lone);
    }
}

fn check_wrapping(topics: &[String], verdicts: &[Verdict], diagnosis: &mut Diagnosis) {
    let spans: Vec<f64> = topics
        .iter()
        .zip(verdicts)
        .filter_map(|(topic, own)| Some(own.span? * diagnosis.config.radar_on(topic).doppler_scale.abs()))
        .collect();
    if let Some(span) = spans
        .into_iter()
        .reduce(f64::max)
        .filter(|span| diagnosis.config.radar.doppler_span.is_none_or(|set| (set / span - 1.0).abs() > 0.03))
    {
        let evidence = format!(
            "the Doppler wraps around at ±{:.2} m/s: it never passes that, and the fixed world fits only across it",
            0.5 * span
        );
        diagnosis.fault("doppler_wraps", evidence).mend(|config| config.radar.doppler_span = Some(rounded(span, 3)));
    }
}

fn check_scales(topics: &[String], verdicts: &[Verdict], diagnosis: &mut Diagnosis) {
    // Radars that nearly agree are pooled, and one that has seen too little goes with the others if they all do.
    let known: Vec<f64> = verdicts.iter().filter_map(|own| own.scale).collect();
    let like = |scale: f64| known.iter().copied().filter(move |other| (0.7..1.4).contains(&(other / scale)));
    let shared = known.first().copied().filter(|first| like(*first).count() == known.len());
    let present: Vec<f64> = topics.iter().map(|topic| diagnosis.config.radar_on(topic).doppler_scale).collect();
    let pooled = |(own, present): (&Verdict, &f64)| {
        Some(DopplerScale { measured: quantile(like(own.scale.or(shared)?), 0.5) / present })
    };
    let found: Vec<Option<DopplerScale>> = verdicts.iter().zip(&present).map(pooled).collect();
    let wanted: Vec<_> = found
        .iter()
        .zip(&present)
        .map(|(own, present)| own.as_ref().map_or((*present, None), |own| own.rounded(*present)))
        .collect();
    let wrong = |is_wrong: fn(f64) -> bool| {
        let wrong: Vec<usize> = (0..topics.len()).filter(|k| is_wrong(wanted[*k].0 / present[*k])).collect();
        let (names, measured) =
            (wrong.iter().map(|k| topics[*k].as_str()).collect::<Vec<_>>(), found[*wrong.first()?].as_ref()?.measured);
        Some((format!("{}: ranges change by {measured:.3} times what it says", names.join(", ")), wrong))
    };

    if let Some((evidence, reversed)) = wrong(|ratio| ratio < 0.0) {
        let found = diagnosis.fault("doppler_sign", format!("the Doppler sign is reversed on {evidence}"));
        found.mend_radars(topics, |index, radar| {
            radar.doppler_scale *= if reversed.contains(&index) { -1.0 } else { 1.0 }
        });
    }
    if let Some((evidence, scaled)) = wrong(|ratio| (ratio.abs() - 1.0).abs() > 0.2) {
        let unit = wanted[scaled[0]].1.map_or(String::new(), |unit| format!(", so the field holds {unit}"));
        let found = diagnosis.fault("doppler_unit", format!("the Doppler unit is wrong on {evidence}{unit}"));
        found.mend_radars(topics, |index, radar| {
            radar.doppler_scale =
                if scaled.contains(&index) { rounded(wanted[index].0, 7) } else { radar.doppler_scale }
        });
    }
    for ((topic, verdict), present) in topics.iter().zip(verdicts).zip(present) {
        let estimate =
            verdict.scale.map_or([1.0, f64::INFINITY], |scale| [scale / present, 0.1 * (scale / present).abs()]);
        diagnosis.calibrated("doppler_sign_and_scale", topic, estimate, "", f64::INFINITY);
    }
}

/// Another field of the cloud that behaves as a raw range rate.
fn raw_field(survey: &Survey, config: &Config, topic: &str) -> Option<String> {
    let mut clouds = survey
        .scans
        .iter()
        .filter(|scan| scan.topic == topic)
        .filter_map(|scan| if let RadarData::Cloud(cloud) = &scan.data { Some(cloud) } else { None });
    let names = clouds.find(|cloud| !cloud.data.is_empty())?.fields.iter().map(|field| field.name.clone());
    let is_likely = |name: &String| {
        name.to_lowercase().starts_with('v')
            || ["dop", "rate", "speed", "vel"].iter().any(|word| name.to_lowercase().contains(word))
    };
    names.filter(is_likely).take(12).find(|name| {
        let mut other = config.clone();
        other.radar.doppler_field.clone_from(name);
        let verdict = judge(survey, &other, topic);
        verdict.hidden_speed.is_none()
            && verdict.scale.is_some_and(|measured| DopplerScale { measured }.rounded(1.0).1.is_some())
    })
}
