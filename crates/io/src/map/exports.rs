//! A map's drawing in the formats of PCL and of Nav2's map server.

use fogline_core::keyframe::{MapDrawing, Occupancy};

pub(super) fn pcd(drawing: &MapDrawing) -> Vec<u8> {
    let count = drawing.points.len();
    let header = format!(
        "VERSION 0.7\nFIELDS x y z intensity\nSIZE 4 4 4 4\nTYPE F F F F\nCOUNT 1 1 1 1\nWIDTH {count}\nHEIGHT 1\n\
         VIEWPOINT 0 0 0 1 0 0 0\nPOINTS {count}\nDATA binary\n"
    );
    header.bytes().chain(drawing.points.iter().flatten().flat_map(|value| value.to_le_bytes())).collect()
}

/// The top row has the largest y.
pub(super) fn pgm(drawing: &MapDrawing) -> Vec<u8> {
    let mut bytes = format!("P5\n{} {}\n255\n", drawing.width, drawing.height()).into_bytes();
    for row in drawing.grid.chunks_exact(drawing.width).rev() {
        bytes.extend(row.iter().map(|cell| match cell {
            Occupancy::Unknown => 205,
            Occupancy::Free => 254,
            Occupancy::Occupied => 0,
        }));
    }
    bytes
}

/// The server takes (255 − shade) / 255 for occupancy, so the unknown 205 lies just above this `free_thresh`.
pub(super) fn nav2_yaml(drawing: &MapDrawing) -> String {
    let ([x, y], resolution) = (drawing.origin_map, drawing.cell_m);
    format!(
        "image: map.pgm\nmode: trinary\nresolution: {resolution:?}\norigin: [{x:.6}, {y:.6}, 0.0]\nnegate: 0\n\
         occupied_thresh: 0.65\nfree_thresh: 0.196\n"
    )
}
