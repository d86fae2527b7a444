//! One message to sensor data, or to a part of a scan.

use anyhow::{Result, anyhow, bail, ensure};
use fogline_core::input::{
    ImuSample, Input, PackedCloud, PointField, PolarGeometry, PolarImage, RadarData, RadarInput, RadarReturn, Transform,
};
use fogline_core::limits::{self, FIELDS_A_POINT, POINTS_A_SCAN};
use fogline_core::{Rotation, Stamp, Vec3, lie};

use super::wire::{Header, Wire};
use super::{MessageKind, navtech};
use crate::bag::Message;

const MAX_TRANSFORMS: usize = 100_000;

pub(crate) enum Decoded {
    /// With its ROS 1 sequence number.
    Whole(Input, Option<u32>),
    TiPoint(TiPoint),
    Azimuth(navtech::Azimuth),
    Configuration(navtech::Configuration),
    Trigger(Header),
}

pub(crate) struct TiPoint {
    pub header: Header,
    /// Counts a scan's points.
    pub id: u16,
    /// x, y, z, velocity and intensity.
    pub values: [f32; 5],
}

pub(crate) fn decode(kind: MessageKind, message: &Message) -> Result<Decoded> {
    if let Some(damage) = message.damage {
        bail!("{damage}");
    }
    let read = || read(kind, message.topic, &mut Wire::new(message.data, message.is_ros1)?);
    read().map_err(|error| anyhow!("{}: a message is not a valid {kind:?}: {error}", message.topic))
}

fn read(kind: MessageKind, topic: &str, wire: &mut Wire) -> Result<Decoded> {
    if kind == MessageKind::Tf {
        return Ok(Decoded::Whole(Input::Transforms(wire.list(MAX_TRANSFORMS, "transforms", transform)?), None));
    }
    let header = wire.header()?;
    let data = match kind {
        MessageKind::PointCloud2 => RadarData::Cloud(cloud(wire)?),
        MessageKind::PointCloud => RadarData::Cloud(channels(wire, topic)?),
        MessageKind::RadarScan => RadarData::Returns(wire.list(POINTS_A_SCAN, "points", radar_return)?),
        MessageKind::Image | MessageKind::PolarImage => RadarData::Image(image(wire, kind == MessageKind::PolarImage)?),
        MessageKind::Imu => return Ok(Decoded::Whole(Input::Imu(imu(wire, header)?), None)),
        MessageKind::TiPoint => return ti_point(wire, header),
        // Its count and its time of 32 bits lie where a stamp would.
        MessageKind::TiBarePoint => return ti_point(wire, Header { stamp: Stamp(0), ..header }),
        MessageKind::NavtechAzimuth => return navtech::Azimuth::read(wire, header).map(Decoded::Azimuth),
        MessageKind::NavtechConfiguration => return navtech::Configuration::read(wire).map(Decoded::Configuration),
        MessageKind::Trigger | MessageKind::Tf => return Ok(Decoded::Trigger(header)),
    };
    let Header { seq, stamp, frame } = header;
    Ok(Decoded::Whole(Input::Radar(RadarInput { topic: topic.to_string(), frame, stamp, data }), seq))
}

fn cloud(wire: &mut Wire) -> Result<PackedCloud> {
    let [height, width] = wire.array(Wire::u32)?;
    limits::check(u128::from(height) * u128::from(width), POINTS_A_SCAN, "points")?;
    let field = |wire: &mut Wire| {
        Ok(PointField { name: wire.text()?, offset: wire.u32()?, datatype: wire.u8()?, count: wire.u32()? })
    };
    let (fields, is_bigendian) = (wire.list(FIELDS_A_POINT, "fields", field)?, wire.u8()? != 0);
    let ([point_step, row_step], data, _is_dense) = (wire.array(Wire::u32)?, wire.bytes()?.to_vec(), wire.u8()?);
    Ok(PackedCloud { height, width, fields, is_bigendian, point_step, row_step, data })
}

/// A sensor_msgs/PointCloud, with each channel as a field.
fn channels(wire: &mut Wire, topic: &str) -> Result<PackedCloud> {
    let points: Vec<[f32; 3]> = wire.list(POINTS_A_SCAN, "points", |wire| wire.array(Wire::f32))?;
    let channel = |wire: &mut Wire| {
        let (name, values) = (wire.text()?, wire.list(POINTS_A_SCAN, "points", Wire::f32)?);
        ensure!(
            values.len() == points.len(),
            "channel '{name}' has {} values for {} points",
            values.len(),
            points.len()
        );
        Ok((name, values))
    };
    let channels = wire.list(FIELDS_A_POINT, "channels", channel)?;
    let names: Vec<&str> = ["x", "y", "z"].into_iter().chain(channels.iter().map(|(name, _)| name.as_str())).collect();
    let values =
        points.iter().enumerate().flat_map(|(k, point)| point.iter().chain(channels.iter().map(move |own| &own.1[k])));
    let mut cloud = PackedCloud::of_f32(&names, values.map(|value| f64::from(*value)));
    // The Oculii Eagle's Doppler and power are known by their place, whatever they are called.
    if channels.len() > 2 && topic.to_lowercase().contains("radar") {
        cloud.fields.extend([0, 2].map(|k| PointField { name: format!("channel_{k}"), ..cloud.fields[3 + k].clone() }));
    }
    Ok(cloud)
}

fn radar_return(wire: &mut Wire) -> Result<RadarReturn> {
    let [range, azimuth, elevation, doppler_velocity, amplitude] = wire.array(Wire::f32)?;
    Ok(RadarReturn { range, azimuth, elevation, doppler_velocity, amplitude })
}

fn image(wire: &mut Wire, has_geometry: bool) -> Result<PolarImage> {
    let [height, width] = wire.array(Wire::u32)?;
    limits::check_image(height, width)?;
    let (encoding, _is_bigendian, step, data) = (wire.text()?, wire.u8()?, wire.u32()?, wire.bytes()?.to_vec());
    let geometry = has_geometry.then(|| wire.array(Wire::f64)).transpose()?;
    let geometry = geometry.map(|[range_resolution, range_offset, doppler_beta]| PolarGeometry {
        range_resolution,
        range_offset,
        doppler_beta,
    });
    Ok(PolarImage { height, width, encoding, step, data, geometry })
}

fn imu(wire: &mut Wire, Header { stamp, frame, .. }: Header) -> Result<ImuSample> {
    let _orientation: [f64; 13] = wire.array(Wire::f64)?;
    // A covariance that starts with -1 marks the quantity as absent.
    let mut reading = || {
        let (value, covariance): ([f64; 3], [f64; 9]) = (wire.array(Wire::f64)?, wire.array(Wire::f64)?);
        anyhow::Ok(if covariance[0] == -1.0 { Vec3::repeat(f64::NAN) } else { value.into() })
    };
    Ok(ImuSample { frame, stamp, gyro: reading()?, accel: reading()? })
}

fn transform(wire: &mut Wire) -> Result<Transform> {
    let (parent, child) = (wire.header()?.frame, wire.text()?);
    let (position, xyzw): ([f64; 3], [f64; 4]) = (wire.array(Wire::f64)?, wire.array(Wire::f64)?);
    Ok(Transform { parent, child, parent_from_child: lie::pose(position.into(), Rotation::new_normalize(xyzw.into())) })
}

fn ti_point(wire: &mut Wire, header: Header) -> Result<Decoded> {
    let (id, [x, y, z, _range, velocity], _doppler_bin) = (wire.u16()?, wire.array(Wire::f32)?, wire.u16()?);
    let [_bearing, intensity] = wire.array(Wire::f32)?;
    Ok(Decoded::TiPoint(TiPoint { header, id, values: [x, y, z, velocity, intensity] }))
}
