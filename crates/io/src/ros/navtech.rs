//! The messages of Navtech's driver. The older release wraps each number in a big-endian `uint8[]`; the newer does not.

use anyhow::{Context, Result, ensure};
use fogline_core::{Stamp, limits};

use super::wire::{Header, Wire};

pub(crate) struct Azimuth {
    pub header: Header,
    pub encoder: u16,
    /// On the radar's own clock.
    pub measured: Stamp,
    pub power: Vec<u8>,
}

#[derive(Clone, Copy)]
pub(crate) struct Configuration {
    pub azimuths: u16,
    pub encoder_size: u16,
    pub bin_m: f64,
}

fn wrapped<const N: usize>(wire: &mut Wire) -> Result<[u8; N]> {
    Ok(wire.bytes()?.try_into()?)
}

impl Azimuth {
    pub fn read(wire: &mut Wire, header: Header) -> Result<Self> {
        let older = |wire: &mut Wire| {
            let (_angle, encoder, _sweep) = (wire.bytes()?, u16::from_be_bytes(wrapped(wire)?), wire.bytes()?);
            let [seconds, nanos] = [wrapped(wire)?, wrapped(wire)?].map(u32::from_be_bytes);
            anyhow::Ok((encoder, seconds, nanos, wire.bytes()?.to_vec()))
        };
        let newer = |wire: &mut Wire| {
            let (_angle, encoder, _sweep) = (wire.f64()?, wire.u16()?, wire.u16()?);
            anyhow::Ok((encoder, wire.u32()?, wire.u32()?, wire.bytes()?.to_vec()))
        };
        let (encoder, seconds, nanos, power) = older(&mut wire.clone()).or_else(|_| newer(wire))?;
        limits::check(power.len() as u128, limits::IMAGE_SIDE, "bins")?;
        Ok(Self { header, encoder, measured: Stamp::from_ros(seconds as i32, nanos), power })
    }
}

impl Configuration {
    pub fn read(wire: &mut Wire) -> Result<Self> {
        let older = |wire: &mut Wire| {
            let [azimuths, encoder_size] = [wrapped(wire)?, wrapped(wire)?].map(u16::from_be_bytes);
            // In the byte order of the driver's computer.
            let size = wrapped(wire)?;
            Self::new(azimuths, encoder_size, f64::from_le_bytes(size))
                .or_else(|_| Self::new(azimuths, encoder_size, f64::from_be_bytes(size)))
        };
        let newer = |wire: &mut Wire, has_offset: bool| {
            let (azimuths, encoder_size, _offset) = (wire.u16()?, wire.u16()?, has_offset.then(|| wire.u16()));
            Self::new(azimuths, encoder_size, wire.f32()?.into())
        };
        older(&mut wire.clone()).or_else(|_| newer(&mut wire.clone(), true)).or_else(|_| newer(wire, false))
    }

    /// The driver gives a bin's size in 0.1 mm, and some forks in metres.
    fn new(azimuths: u16, encoder_size: u16, size: f64) -> Result<Self> {
        ensure!(
            (16..=encoder_size.min(8192)).contains(&azimuths),
            "{azimuths} azimuths in {encoder_size} counts are no turn"
        );
        let bin_m = [size * 1e-4, size].into_iter().find(|metres| (0.005..=5.0).contains(metres));
        Ok(Self { azimuths, encoder_size, bin_m: bin_m.with_context(|| format!("{size} is no bin size"))? })
    }
}
