//! A map's drawing in the formats of PCL and of Nav2's map server.

use std::io::{Result, Write};
use std::path::Path;

use fogline_core::drawing::{MapDrawing, Occupancy};

use super::swap::NewFile;

pub(super) fn write(folder: &Path, drawing: &MapDrawing) -> Result<()> {
    let create = |name| NewFile::create(folder, name);
    let (mut cloud, mut image, mut yaml) = (create("map.pcd")?, create("map.pgm")?, create("map.yaml")?);
    write_pcd(&mut cloud, drawing)?;
    write_pgm(&mut image, drawing)?;
    yaml.write_all(nav2_yaml(drawing).as_bytes())?;
    [cloud, image, yaml].into_iter().try_for_each(|file| file.finish().map(drop))
}

fn write_pcd(file: &mut impl Write, drawing: &MapDrawing) -> Result<()> {
    let count = drawing.points.len();
    write!(
        file,
        "VERSION 0.7\nFIELDS x y z intensity\nSIZE 4 4 4 4\nTYPE F F F F\nCOUNT 1 1 1 1\nWIDTH {count}\nHEIGHT 1\n\
         VIEWPOINT 0 0 0 1 0 0 0\nPOINTS {count}\nDATA binary\n"
    )?;
    let bytes = |values: &[f32]| Vec::from_iter(values.iter().map(|value| value.to_le_bytes()));
    drawing.points.as_flattened().chunks(1 << 14).try_for_each(|values| file.write_all(bytes(values).as_flattened()))
}

/// The top row has the largest y.
fn write_pgm(file: &mut impl Write, drawing: &MapDrawing) -> Result<()> {
    write!(file, "P5\n{} {}\n255\n", drawing.width, drawing.height())?;
    let shade =
        |cell: &Occupancy| 205 * u8::from(*cell == Occupancy::Unknown) + 254 * u8::from(*cell == Occupancy::Free);
    drawing
        .grid
        .chunks_exact(drawing.width)
        .rev()
        .try_for_each(|row| file.write_all(&Vec::from_iter(row.iter().map(shade))))
}

/// The server takes (255 − shade) / 255 for occupancy, so the unknown 205 lies just above this `free_thresh`.
fn nav2_yaml(drawing: &MapDrawing) -> String {
    let ([x, y], resolution) = (drawing.origin_map, drawing.cell_m);
    format!(
        "image: map.pgm\nmode: trinary\nresolution: {resolution:?}\norigin: [{x:.6}, {y:.6}, 0.0]\nnegate: 0\n\
         occupied_thresh: 0.65\nfree_thresh: 0.196\n"
    )
}
