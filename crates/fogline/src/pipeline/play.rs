//! A whole recording through the pipeline, with the stages overlapped on threads.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Error, Result, ensure};
use fogline_core::input::{Input, RadarData, RadarInput};
use fogline_preprocess::PreprocessError;

use super::conveyor::{self, Station};
use super::stations::{self, Batch, Sensors};
use super::{Pipeline, Step};
use crate::Recording;

/// Messages travel in batches of about this many bytes, and so many bytes are on their way at most. That is enough for
/// one stage to go on while another has a slow moment.
const BATCH_BYTES: usize = 96 << 10;
const CAPACITY_BYTES: usize = 6 << 20;

#[derive(Default)]
struct Parcel {
    inputs: Vec<Result<Input>>,
    is_last: bool,
    batch: Batch,
}

/// The messages that could not be read: the first one's error, and their number.
pub(super) type Unreadable = Option<(Error, u64)>;

impl Pipeline {
    /// Pushes all of a recording, finishes, and gives each step to `visit`, in order.
    ///
    /// The stages work at the same time on the threads of rayon's pool. The steps are those that [`push`](Self::push)
    /// would give, for any number of threads. Once `stop` is set, no more is read, the scans under way are finished, and a
    /// warning says so.
    ///
    /// # Errors
    /// A broken message is skipped, and counted in [`warnings`](Self::warnings). A wrong set-up, a damaged file or an
    /// error from `visit` ends the run as `stop` does, and is returned.
    pub fn play(
        &mut self,
        recording: &Recording,
        stop: &AtomicBool,
        mut visit: impl FnMut(Step) -> Result<()> + Send,
    ) -> Result<()> {
        let Self { sensors, held, doppler, registration, back_end, unreadable, was_cut_short } = self;
        let (mut sensed, mut visited, has_failed) = (Ok(()), Ok(()), AtomicBool::new(false));
        let stations: [Station<Parcel>; 4] = [
            &mut |parcel| {
                parcel.batch = std::mem::take(held);
                sense(sensors, parcel, &mut sensed, unreadable);
                has_failed.fetch_or(sensed.is_err(), Ordering::Relaxed);
            },
            &mut |parcel| stations::label(doppler, &mut parcel.batch),
            &mut |parcel| stations::register(registration, &mut parcel.batch),
            &mut |parcel| {
                let steps = back_end.take(std::mem::take(&mut parcel.batch));
                if visited.is_ok() {
                    visited = steps.into_iter().try_for_each(&mut visit);
                    has_failed.fetch_or(visited.is_err(), Ordering::Relaxed);
                }
            },
        ];
        let is_over = || stop.load(Ordering::Relaxed) || has_failed.load(Ordering::Relaxed);
        let capacity = if rayon::current_num_threads() > 1 { CAPACITY_BYTES } else { 0 };
        let read = conveyor::run(stations, capacity, |put| read(recording, is_over, put));
        *was_cut_short |= matches!(read, Ok(ControlFlow::Break(()))) && !has_failed.into_inner();
        sensed.and(visited).and(read.map(drop))
    }
}

fn read(
    recording: &Recording,
    is_over: impl Fn() -> bool,
    put: &mut dyn FnMut(Parcel, usize) -> bool,
) -> Result<ControlFlow<()>> {
    let (mut inputs, mut bytes, mut has_stopped) = (Vec::new(), 0, false);
    let outcome = recording.read(|input| {
        has_stopped = is_over();
        ensure!(!has_stopped, "stopped");
        bytes += input.as_ref().map_or(BATCH_BYTES, bytes_on_the_way);
        inputs.push(input);
        if bytes >= BATCH_BYTES {
            let parcel = Parcel { inputs: std::mem::take(&mut inputs), ..Parcel::default() };
            ensure!(put(parcel, std::mem::take(&mut bytes)), "a stage has failed");
        }
        Ok(())
    });
    put(Parcel { inputs, is_last: true, ..Parcel::default() }, 0);
    if has_stopped { Ok(ControlFlow::Break(())) } else { outcome.map(ControlFlow::Continue) }
}

/// Roughly, with what the stages make of it.
fn bytes_on_the_way(input: &Input) -> usize {
    let Input::Radar(RadarInput { data, .. }) = input else { return 256 };
    let body = match data {
        RadarData::Cloud(cloud) => cloud.data.len().max(48 * cloud.data.len() / cloud.point_step.max(1) as usize),
        RadarData::Returns(returns) => 48 * returns.len(),
        RadarData::Image(image) => image.data.len(),
    };
    3000 + body
}

/// One broken message is skipped. A wrong set-up would spoil every scan, so all that follows it is.
fn sense(sensors: &mut Sensors, parcel: &mut Parcel, outcome: &mut Result<()>, unreadable: &mut Unreadable) {
    for input in parcel.inputs.drain(..) {
        if outcome.is_err() {
            break;
        }
        match input.map(|input| sensors.take(input, &mut parcel.batch)) {
            Ok(Ok(())) => {}
            Ok(Err(error)) if !matches!(error.downcast_ref(), Some(PreprocessError::Malformed { .. })) => {
                *outcome = Err(error)
            }
            Ok(Err(error)) | Err(error) => unreadable.get_or_insert((error, 0)).1 += 1,
        }
    }
    if parcel.is_last {
        let finished = sensors.finish(&mut parcel.batch);
        *outcome = std::mem::replace(outcome, Ok(())).and(finished);
    }
}
