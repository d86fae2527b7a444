//! Reads a PointCloud2 by field name, at any type, alignment and byte order.

use fogline_core::config::RadarConfig;
use fogline_core::input::{PackedCloud, PointField};
use fogline_core::{Vec3, limits};

use crate::PreprocessError;
use crate::gate::Detection;

/// The drivers' names, best first, compared without case. The last are an Oculii Eagle's channels, by their place.
const DOPPLER_NAMES: [&str; 11] = [
    "range_rate",
    "doppler",
    "doppler_velocity",
    "v_doppler_mps",
    "radial_speed",
    "radial_velocity",
    "velocity",
    "v_r",
    "vr",
    "v",
    "channel_0",
];
const STRENGTH_NAMES: [&str; 7] = ["rcs", "power", "intensity", "snr_db", "snr", "amplitude", "channel_2"];

/// Bytes of INT8, UINT8, INT16, UINT16, INT32, UINT32, FLOAT32 and FLOAT64, which are datatypes 1 to 8.
const SIZES: [usize; 8] = [1, 1, 2, 2, 4, 4, 4, 8];

fn find<'a>(cloud: &'a PackedCloud, chosen: &str, known: &[&str]) -> Option<&'a PointField> {
    let named = |name: &&str| cloud.fields.iter().find(|field| field.name.eq_ignore_ascii_case(name));
    if chosen.is_empty() { known.iter().find_map(named) } else { named(&chosen) }
}

/// Whether this is a radar's cloud, and not a lidar's or a list of tracked objects.
pub fn has_doppler(cloud: &PackedCloud, config: &RadarConfig) -> bool {
    find(cloud, &config.doppler_field, &DOPPLER_NAMES).is_some()
}

/// A field that is known to lie inside a point.
struct Column {
    offset: usize,
    datatype: u8,
    is_bigendian: bool,
}

impl Column {
    fn new(cloud: &PackedCloud, field: &PointField) -> Result<Self, String> {
        let (name, offset, datatype) = (&field.name, field.offset as usize, field.datatype);
        let size = SIZES.get(usize::from(datatype).wrapping_sub(1));
        let size = size.ok_or_else(|| format!("field '{name}' has the unknown datatype {datatype}"))?;
        if offset + size > cloud.point_step as usize {
            return Err(format!("field '{name}' at offset {offset} does not fit point_step {}", cloud.point_step));
        }
        Ok(Self { offset, datatype, is_bigendian: cloud.is_bigendian })
    }

    fn bytes<const N: usize>(&self, point: &[u8]) -> [u8; N] {
        let mut bytes = [0; N];
        bytes.copy_from_slice(&point[self.offset..self.offset + N]);
        if self.is_bigendian {
            bytes.reverse();
        }
        bytes
    }

    #[inline(always)]
    fn value(&self, point: &[u8]) -> f64 {
        match self.datatype {
            1 => i8::from_le_bytes(self.bytes(point)).into(),
            2 => u8::from_le_bytes(self.bytes(point)).into(),
            3 => i16::from_le_bytes(self.bytes(point)).into(),
            4 => u16::from_le_bytes(self.bytes(point)).into(),
            5 => i32::from_le_bytes(self.bytes(point)).into(),
            6 => u32::from_le_bytes(self.bytes(point)).into(),
            7 => f32::from_le_bytes(self.bytes(point)).into(),
            _ => f64::from_le_bytes(self.bytes(point)),
        }
    }
}

pub(crate) fn read(
    cloud: &PackedCloud,
    topic: &str,
    config: &RadarConfig,
    mut emit: impl FnMut(Detection),
) -> Result<(), PreprocessError> {
    let (width, height, step) = (cloud.width as usize, cloud.height as usize, cloud.point_step as usize);
    if width == 0 || height == 0 {
        return Ok(());
    }
    let malformed = |cause| PreprocessError::Malformed { topic: topic.to_string(), cause };
    limits::check(width as u128 * height as u128, limits::POINTS_A_SCAN, "points")
        .map_err(|error| malformed(error.to_string()))?;
    let optional = |chosen: &str, known: &[&str]| {
        find(cloud, chosen, known).map(|field| Column::new(cloud, field).map_err(malformed)).transpose()
    };
    let required = |chosen: &str, known: &[&str], role: &str, fix| {
        optional(chosen, known)?.ok_or_else(|| PreprocessError::MissingField {
            topic: topic.to_string(),
            what: if chosen.is_empty() { role.to_string() } else { format!("'{chosen}'") },
            found: cloud.fields.iter().map(|field| field.name.as_str()).collect::<Vec<_>>().join(", "),
            fix,
        })
    };
    let coordinate = |name| required(name, &[], "", "Have the driver publish x and y in metres");
    let (x, y, z) = (coordinate("x")?, coordinate("y")?, optional("z", &[])?);
    let fix = "Set radar.doppler_field to the field that holds the range rate, or switch it on in the driver";
    let doppler = required(&config.doppler_field, &DOPPLER_NAMES, "Doppler", fix)?;
    let strength = match config.rcs_field.as_str() {
        "" => optional("", &STRENGTH_NAMES)?,
        chosen => Some(required(chosen, &[], "", "Correct radar.rcs_field, or leave it empty")?),
    };

    // Some drivers leave row_step at zero.
    let row_bytes = width as u128 * step as u128;
    let row_step = row_bytes.max(cloud.row_step.into());
    let needed = row_step * (height as u128 - 1) + row_bytes;
    if needed > cloud.data.len() as u128 {
        let have = cloud.data.len();
        return Err(malformed(format!("{width} × {height} points need {needed} bytes, but it has {have}")));
    }
    for row in cloud.data.chunks(row_step as usize).take(height) {
        for point in row.chunks_exact(step).take(width) {
            let or_zero = |column: &Option<Column>| column.as_ref().map_or(0.0, |column| column.value(point));
            let position_radar = Vec3::new(x.value(point), y.value(point), or_zero(&z));
            emit(Detection { position_radar, doppler: doppler.value(point), strength: or_zero(&strength) });
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus, seq::SliceRandom};

    use super::*;

    fn detections(cloud: &PackedCloud) -> Result<Vec<Detection>, PreprocessError> {
        let mut all = Vec::new();
        read(cloud, "/radar", &RadarConfig::default(), |detection| all.push(detection)).map(|()| all)
    }

    /// Five fields in any order, type, padding and byte order; point k holds k + the field's number.
    fn random_cloud(rng: &mut Xoshiro256PlusPlus) -> PackedCloud {
        let doppler = DOPPLER_NAMES[rng.random_range(0..DOPPLER_NAMES.len())].to_uppercase();
        let strength = STRENGTH_NAMES[rng.random_range(0..STRENGTH_NAMES.len())];
        let mut names: Vec<(&str, u32)> = ["x", "y", "z", &doppler, strength].into_iter().zip(0..).collect();
        names.shuffle(rng);
        let mut cloud = PackedCloud { height: 3, width: 4, is_bigendian: rng.random(), ..PackedCloud::default() };
        for (name, _) in &names {
            let (offset, datatype) = (cloud.point_step + rng.random_range(0..4), rng.random_range(1..=8));
            cloud.fields.push(PointField { name: name.to_string(), offset, datatype, count: 1 });
            cloud.point_step = offset + SIZES[datatype as usize - 1] as u32;
        }
        cloud.row_step = cloud.width * cloud.point_step + rng.random_range(0..5);
        cloud.data = vec![0xAB; (cloud.row_step * cloud.height) as usize];
        for k in 0..12 {
            for (field, (_, number)) in cloud.fields.iter().zip(&names) {
                let mut bytes = match field.datatype {
                    7 => ((k + number) as f32).to_le_bytes().to_vec(),
                    8 => f64::from(k + number).to_le_bytes().to_vec(),
                    integer => (k + number).to_le_bytes()[..SIZES[integer as usize - 1]].to_vec(),
                };
                if cloud.is_bigendian {
                    bytes.reverse();
                }
                let at = (k / 4 * cloud.row_step + k % 4 * cloud.point_step + field.offset) as usize;
                cloud.data[at..at + bytes.len()].copy_from_slice(&bytes);
            }
        }
        cloud
    }

    #[test]
    fn any_layout_gives_the_same_points() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(5);
        let point =
            |k: f64| Detection { position_radar: Vec3::new(k, k + 1.0, k + 2.0), doppler: k + 3.0, strength: k + 4.0 };
        let expected: Vec<Detection> = (0..12).map(f64::from).map(point).collect();
        for _ in 0..1000 {
            assert_eq!(detections(&random_cloud(&mut rng)).unwrap(), expected);
        }
    }

    #[test]
    fn a_corrupt_header_is_an_error_or_gives_the_stated_count() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(6);
        for _ in 0..5000 {
            let mut cloud = random_cloud(&mut rng);
            let value = rng.random::<u32>() >> rng.random_range(0..32);
            match rng.random_range(0..7) {
                0 => cloud.width = value,
                1 => cloud.height = value,
                2 => cloud.point_step = value,
                3 => cloud.row_step = value,
                4 => cloud.fields[0].offset = value,
                5 => cloud.fields[0].datatype = value as u8,
                _ => cloud.data.truncate(value as usize),
            }
            match detections(&cloud) {
                Ok(all) => assert_eq!(all.len() as u64, u64::from(cloud.width) * u64::from(cloud.height)),
                Err(error) => assert!(error.to_string().starts_with("/radar: malformed")),
            }
        }
    }

    #[test]
    fn a_missing_doppler_field_lists_what_is_there() {
        let error = detections(&PackedCloud::of_f32(&["x", "y", "z", "ring"], [1.0; 4])).unwrap_err().to_string();
        assert!(error.contains("no Doppler field; it has: x, y, z, ring") && error.contains("radar.doppler_field"));
    }
}
