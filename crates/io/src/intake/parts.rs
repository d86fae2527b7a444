//! Joins the scans of drivers that send a message for each point, or for each azimuth.

use anyhow::Result;
use fogline_core::input::{Input, PackedCloud, PolarGeometry, PolarImage, RadarData, RadarInput};
use fogline_core::numeric::quantile;
use fogline_core::{Stamp, limits};

use super::Received;
use crate::ros::TiPoint;
use crate::ros::navtech::{Azimuth, Configuration};

/// A turn becomes an image in the Oxford layout, whose rows start with a time, an encoder count and a valid flag.
const OXFORD_ENCODER_SIZE: u32 = 5600;
const ROW_START: usize = 11;
/// With fewer of its azimuths, as at the start of a recording, a turn is dropped.
const WHOLE_TURN: f64 = 0.75;
/// A smaller fall of the encoder is an azimuth out of order, and not the next turn.
const MAX_DISORDER: u16 = 200;

fn scan(topic: &str, frame: String, [stamp, recorded]: [Stamp; 2], data: RadarData) -> Received {
    Received { input: Input::Radar(RadarInput { topic: topic.into(), frame, stamp, data }), recorded }
}

#[derive(Clone, Default)]
pub(super) struct TiScan {
    /// Of the first point: frame, stamp and time of arrival.
    first: Option<(String, [Stamp; 2])>,
    last_id: u16,
    values: Vec<f32>,
}

impl TiScan {
    /// The driver drops some points after numbering them, so a scan ends wherever the number fails to rise.
    pub fn push(&mut self, topic: &str, recorded: Stamp, point: TiPoint) -> Option<Received> {
        let whole = if point.id <= self.last_id { self.take(topic) } else { None };
        self.first.get_or_insert((point.header.frame, [point.header.stamp, recorded]));
        self.last_id = point.id;
        self.values.extend(point.values);
        whole
    }

    pub fn take(&mut self, topic: &str) -> Option<Received> {
        let (frame, times) = self.first.take()?;
        let cloud =
            PackedCloud::of_f32(&["x", "y", "z", "velocity", "intensity"], self.values.drain(..).map(f64::from));
        Some(scan(topic, frame, times, RadarData::Cloud(cloud)))
    }
}

#[derive(Clone, Default)]
pub(super) struct Turn {
    /// Of the latest azimuth.
    recorded: Stamp,
    frame: String,
    rows: Vec<Row>,
}

#[derive(Clone)]
struct Row {
    encoder: u16,
    /// By the driver's computer, and by the radar.
    times: [Stamp; 2],
    power: Vec<u8>,
}

pub(super) fn geometry(configuration: Configuration) -> PolarGeometry {
    PolarGeometry {
        range_resolution: configuration.bin_m,
        range_offset: 0.0,
        doppler_beta: PolarGeometry::NAVTECH_BETA,
    }
}

impl Turn {
    pub fn push(
        &mut self,
        topic: &str,
        recorded: Stamp,
        azimuth: Azimuth,
        configuration: Option<Configuration>,
    ) -> Result<Option<Received>> {
        let Azimuth { header, encoder, measured, power } = azimuth;
        let last = self.rows.last().map(|last| last.encoder);
        let is_full = self.rows.len() >= limits::IMAGE_SIDE || self.rows.len() * power.len() > limits::IMAGE_PIXELS;
        let whole = if last.is_some_and(|last| last.saturating_sub(encoder) > MAX_DISORDER) || is_full {
            self.take(topic, configuration)
        } else {
            Ok(None)
        };
        (self.recorded, self.frame) = (recorded, header.frame);
        self.rows.push(Row { encoder, times: [header.stamp, measured], power });
        whole
    }

    pub fn take(&mut self, topic: &str, configuration: Option<Configuration>) -> Result<Option<Received>> {
        let mut rows = std::mem::take(&mut self.rows);
        rows.sort_by_key(|row| row.encoder);
        rows.dedup_by_key(|row| row.encoder);
        let [first, .., last] = &rows[..] else { return Ok(None) };
        let encoder_size = configuration.map_or(OXFORD_ENCODER_SIZE, |own| own.encoder_size.into());
        let step = quantile(rows.windows(2).map(|pair| f64::from(pair[1].encoder - pair[0].encoder)), 0.5);
        let height = configuration.map_or((f64::from(encoder_size) / step).round() as u32, |own| own.azimuths.into());
        if (rows.len() as f64) < WHOLE_TURN * f64::from(height) {
            return Ok(None);
        }
        let width = ROW_START + first.power.len();
        let mut data = vec![0; limits::check_image(height, width as u32)?];
        // The computer's clock is the IMU's, but the radar's own is the better where it runs.
        let runs = |clock: usize| (0.05..2.0).contains(&last.times[clock].seconds_since(first.times[clock]));
        let lag = rows.iter().map(|row| row.times[0].0.saturating_sub(row.times[1].0)).min().unwrap_or(0);
        let time = |row: &Row| if runs(1) { Stamp(row.times[1].0.saturating_add(lag)) } else { row.times[0] };
        let mut place = 0;
        for row in
            rows.iter().filter(|row| row.power.len() == first.power.len() && u32::from(row.encoder) < encoder_size)
        {
            place = place.max((u32::from(row.encoder) * height / encoder_size) as usize);
            let encoder = (u32::from(row.encoder) * OXFORD_ENCODER_SIZE / encoder_size) as u16;
            let bytes = [&time(row).0.to_le_bytes()[..], &encoder.to_le_bytes(), &[255], &row.power].concat();
            data.chunks_exact_mut(width).nth(place).into_iter().for_each(|own| own.copy_from_slice(&bytes));
            place += 1;
        }
        let (width, geometry) = (width as u32, configuration.map(geometry));
        let image = PolarImage { height, width, encoding: "mono8".into(), step: width, data, geometry };
        let times = [time(&rows[rows.len() / 2]), self.recorded];
        Ok(Some(scan(topic, self.frame.clone(), times, RadarData::Image(image))))
    }
}
