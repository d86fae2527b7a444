//! Stamps: missing, repeated, jittering, on two clocks, or with gaps.

use fogline_core::Stamp;
use fogline_core::config::Stamps;
use fogline_core::numeric::quantile;
use fogline_io::intake::StampSource;
use fogline_preprocess::SteadyClock;

use super::diagnosis::{Diagnosis, rounded};
use super::survey::{Stream, Survey};

/// From this share of repeated stamps on, they are a fault.
const REPEATS: f64 = 0.03;
/// Stamps further apart than this, in seconds, for data recorded together are on two clocks.
const TWO_CLOCKS_S: f64 = 0.6;
/// A gap is at least so many usual steps; and so many seconds for a radar, and for an IMU.
const GAP: (f64, [f64; 2]) = (3.5, [0.5, 0.25]);
/// The scatter about a steady period, in seconds, from which it harms.
const JITTER_S: f64 = 0.009;

impl Stream {
    fn steps(&self, of_recording: bool) -> impl Iterator<Item = f64> + Clone {
        self.times.windows(2).map(move |pair| {
            if of_recording { pair[1].1.seconds_since(pair[0].1) } else { pair[1].0.seconds_since(pair[0].0) }
        })
    }

    /// The share of the times that do not rise.
    fn repeats(&self, of_recording: bool) -> f64 {
        self.steps(of_recording).filter(|step_s| *step_s < 1e-5).count() as f64 / self.times.len().max(1) as f64
    }

    /// Over ten steps, which averages out any jitter.
    pub fn usual_step_s(&self) -> f64 {
        let reach = 10.min(self.times.len().saturating_sub(1)).max(1);
        quantile(self.times.windows(reach + 1).map(|own| own[reach].0.seconds_since(own[0].0) / reach as f64), 0.5)
    }

    /// How long after its stamp a message is recorded.
    pub fn lag_s(&self) -> f64 {
        quantile(self.times.iter().map(|(stamp, recorded)| recorded.seconds_since(*stamp)), 0.5)
    }

    fn span(&self) -> [f64; 2] {
        [0.02, 0.98].map(|share| quantile(self.times.iter().map(|(stamp, _)| stamp.seconds_since(Stamp(0))), share))
    }

    /// The period and the scatter about it, in seconds, if the stamps are a steady beat plus delays that vary.
    fn jitter(&self) -> Option<(f64, f64)> {
        let (mut period_s, first) =
            (Some(self.usual_step_s()).filter(|step_s| (0.002..2.0).contains(step_s))?, self.times.first()?.0);
        let mut scatter_s = 0.0;
        for _ in 0..4 {
            let (mut clock, mut last, mut beat) = (SteadyClock::default(), first, 0.0);
            let beats = self.times.iter().take(3000).map(|(stamp, _)| {
                let tick = clock.tick(*stamp, period_s);
                beat += (tick.seconds_since(std::mem::replace(&mut last, tick)) / period_s).round().max(1.0);
                (beat, stamp.seconds_since(first))
            });
            let beats: Vec<(f64, f64)> = beats.collect();
            // Medians, as a miscounted beat shifts all that follow.
            let reach = (beats.len() / 2).clamp(1, 200);
            period_s = quantile(
                beats.iter().zip(&beats[reach.min(beats.len())..]).map(|(a, b)| (b.1 - a.1) / (b.0 - a.0)),
                0.5,
            )
            .max(1e-3);
            let scatter = |reach: usize| {
                quantile(
                    beats
                        .windows(reach + 1)
                        .map(|own| (own[reach].1 - own[0].1 - (own[reach].0 - own[0].0) * period_s).abs()),
                    0.68,
                ) / 2f64.sqrt()
            };
            // A radar whose own cycle varies strays further and further; delays do not.
            scatter_s = if scatter(8) < 1.5 * scatter(1) { scatter(1) } else { 0.0 };
        }
        (self.times.len() >= 40 && scatter_s > JITTER_S).then_some((period_s, scatter_s))
    }
}

/// Returns whether the recording must be read again, with other stamps.
pub fn check_stamps(survey: &Survey, diagnosis: &mut Diagnosis) -> bool {
    let mut is_changed = false;
    for (topic, stream, is_radar) in streams(survey) {
        let by_arrival = |config: &mut fogline::Config| {
            *(if is_radar { &mut config.radar.stamps } else { &mut config.imu.stamps }) = Stamps::Arrival
        };
        let zero = format!("the stamps on {topic} are zero or stand still");
        match survey.restamped.iter().find(|(own, _)| own == topic).map(|(_, source)| source) {
            Some(StampSource::Trigger(trigger)) => {
                let found = diagnosis.note(
                    "trigger_stamps",
                    format!(
                        "the stamps on {topic} are those of the trigger on {trigger} with the same sequence number"
                    ),
                );
                found.mend(|config| config.radar.trigger_topic.clone_from(trigger));
            }
            // Where other radars have stamps, `auto` is the only setting that serves all.
            Some(StampSource::Arrival) if is_radar && survey.radars.len() > survey.restamped.len() => diagnosis
                .fault("zero_stamps", zero)
                .advise("The times of arrival are used; have the driver stamp its scans"),
            Some(StampSource::Arrival) => {
                diagnosis.fault("zero_stamps", zero + ", so only the times of arrival are left").mend(by_arrival)
            }
            _ if stream.repeats(false) > REPEATS => {
                let found = diagnosis.fault(
                    "repeated_stamps",
                    format!(
                        "{:.0} % of the stamps on {topic} are zero, repeated or go back",
                        100.0 * stream.repeats(false)
                    ),
                );
                let is_arrival_better = stream.repeats(true) < 0.3 * stream.repeats(false)
                    && quantile(stream.steps(true), 0.25) > 0.2 * quantile(stream.steps(true), 0.75);
                is_changed |= is_arrival_better;
                if is_arrival_better {
                    found.mend(by_arrival)
                } else {
                    found.advise("Those messages are skipped; have the driver stamp each one, and publish it once")
                }
            }
            _ if stream.repeats(false) > 0.0 => {
                diagnosis.note(
                    "repeated_stamps",
                    format!(
                        "{:.0} stamps on {topic} repeat or go back, and are skipped",
                        stream.repeats(false) * stream.times.len() as f64
                    ),
                );
            }
            _ => {}
        }
    }
    is_changed
}

fn streams(survey: &Survey) -> impl Iterator<Item = (&String, &Stream, bool)> {
    let radars = survey.radars.iter().map(|(topic, stream)| (topic, stream, true));
    radars
        .chain(survey.imu.iter().map(|(topic, stream)| (topic, stream, false)))
        .filter(|(_, stream, _)| stream.times.len() > 1)
}

pub fn check_timing(survey: &Survey, diagnosis: &mut Diagnosis) {
    let topics = survey.topics();
    for (topic, stream, is_radar) in streams(survey) {
        check_gaps(topic, stream, is_radar, diagnosis);
        let is_set = diagnosis.config.radar_on(topic).period.is_some()
            || survey.sweeps.as_ref().is_some_and(|sweeps| sweeps.has_row_times);
        if let Some((period_s, scatter_s)) = stream.jitter().filter(|_| is_radar && !is_set) {
            let evidence = format!(
                "the stamps on {topic} jitter by {:.0} ms about a period of {:.2} ms, as if made on arrival",
                1e3 * scatter_s,
                1e3 * period_s
            );
            diagnosis.fault("stamp_jitter", evidence).mend_radars(&topics, |index, radar| {
                radar.period = if topics[index] == *topic { Some(rounded(period_s, 6)) } else { radar.period };
            });
        }
    }
    check_clocks(survey, diagnosis);
}

fn check_gaps(topic: &str, stream: &Stream, is_radar: bool, diagnosis: &mut Diagnosis) {
    let least_s = GAP.1[usize::from(!is_radar)].max(GAP.0 * quantile(stream.steps(false), 0.5));
    let gaps: Vec<_> = stream.steps(false).zip(&stream.times).filter(|(step_s, _)| *step_s > least_s).collect();
    if let Some((longest_s, (at, _))) = gaps.iter().max_by(|a, b| a.0.total_cmp(&b.0)) {
        let after_s = at.seconds_since(stream.times[0].0);
        let found = diagnosis.fault(
            "gap",
            format!(
                "{topic} has {} gaps; the longest lasts {longest_s:.2} s, from {after_s:.1} s after its start",
                gaps.len()
            ),
        );
        found.advise(
            "The run bridges gaps, with less accuracy; check the driver's QoS, the network and the recorder's disk",
        );
    }
}

/// A sensor's stamps, with the offset that it has been given.
struct Clock<'a> {
    topic: &'a String,
    is_radar: bool,
    lag_s: f64,
    /// Near its first stamp and its last.
    span: [f64; 2],
}

impl Clock<'_> {
    /// What its stamps need to be on the other's clock.
    fn shift_onto_s(&self, reference: &Clock) -> f64 {
        let (span, [first, last]) = (self.span, reference.span);
        let mismatch = |shift_s: f64| (span[0] + shift_s - first).abs() + (span[1] + shift_s - last).abs();
        let (by_recorder, by_ends) = (self.lag_s - reference.lag_s, 0.5 * (first - span[0] + last - span[1]));
        // A converted bag's times of recording are its stamps, and then only the ends can tell.
        let shift_s = if mismatch(by_recorder) < mismatch(0.0) - TWO_CLOCKS_S { by_recorder } else { 0.0 };
        let is_apart = span[0] + shift_s > last
            || span[1] + shift_s < first
            || (mismatch(by_ends) < 0.5 && mismatch(shift_s) > 3.0);
        if is_apart { by_ends } else { shift_s }
    }
}

/// Moves each sensor onto the clock of the one that agrees with the recorder; the IMU if it does, or if none does.
fn check_clocks(survey: &Survey, diagnosis: &mut Diagnosis) {
    let config = &diagnosis.config;
    let clocks: Vec<Clock> = streams(survey)
        .map(|(topic, stream, is_radar)| {
            let offset_s = if is_radar { config.radar_on(topic).time_offset } else { config.imu.time_offset };
            Clock { topic, is_radar, lag_s: stream.lag_s() - offset_s, span: stream.span().map(|at| at + offset_s) }
        })
        .collect();
    // Of two that agree with the recorder, one on Unix time.
    let trust = |own: &&Clock| (own.lag_s.abs() < TWO_CLOCKS_S, own.span[0] > 1e8, !own.is_radar);
    let Some(reference) = clocks.iter().max_by_key(trust) else { return };
    let shifts = clocks.iter().map(|own| (own.topic, own.is_radar, own.shift_onto_s(reference)));
    let shifts = shifts.filter(|(.., shift_s)| shift_s.abs() > TWO_CLOCKS_S).collect();
    mend_clocks(shifts, reference.topic, survey, diagnosis);
}

/// `shifts` has each sensor's topic, whether it is a radar, and the seconds that its stamps need.
fn mend_clocks(mut shifts: Vec<(&String, bool, f64)>, reference: &str, survey: &Survey, diagnosis: &mut Diagnosis) {
    // Radars that share a clock must stay on one.
    let topics = survey.topics();
    while let Some(&(_, is_radar, shift_s)) = shifts.first() {
        let together: Vec<_> =
            shifts.extract_if(.., |own| own.1 == is_radar && (own.2 - shift_s).abs() < TWO_CLOCKS_S).collect();
        let (names, shift_s) = (
            together.iter().map(|own| own.0.as_str()).collect::<Vec<_>>(),
            quantile(together.iter().map(|own| own.2), 0.5),
        );
        let side = if shift_s > 0.0 { "behind" } else { "ahead of" };
        let found = diagnosis.fault(
            "two_clocks",
            format!(
                "there are two clocks: that of {} is {:.3} s {side} that of {reference}",
                names.join(", "),
                shift_s.abs()
            ),
        );
        match is_radar {
            true => found.mend_radars(&topics, |index, radar| {
                radar.time_offset += if names.contains(&topics[index].as_str()) { rounded(shift_s, 4) } else { 0.0 }
            }),
            false => found.mend(|config| config.imu.time_offset += rounded(shift_s, 4)),
        }
    }
}
