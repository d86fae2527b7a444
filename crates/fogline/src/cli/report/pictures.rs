//! The report's grids, as inline pictures.

use anyhow::Result;
use base64::prelude::{BASE64_STANDARD, Engine};
use fogline_core::drawing::{MapDrawing, Occupancy};
use fogline_core::sweep::LocalMapImage;

/// A larger occupancy grid is shown in blocks, each occupied if any cell is, or else free if any is.
const MAX_SIDE: usize = 2400;
/// Of unknown, free and occupied cells. They suit a light page and a dark one.
const PALETTE: [[u8; 3]; 3] = [[0, 0, 0], [96, 150, 210], [120, 130, 145]];
const OPACITIES: [u8; 3] = [0, 48, 255];

pub struct Picture {
    pub url: String,
    /// Of the corner with the least x and y.
    pub origin_m: [f64; 2],
    pub cell_m: f64,
    pub width: usize,
}

/// `None` if it has no cells.
pub fn local_map(map: &LocalMapImage) -> Result<Option<Picture>> {
    if map.intensities.is_empty() {
        return Ok(None);
    }
    // Dark on white. The square root brings out the weak cells.
    let shades: [u8; 256] = std::array::from_fn(|intensity| 255 - (255.0 * intensity as f32).sqrt() as u8);
    let mut pixels = Vec::with_capacity(map.intensities.len());
    for row in map.intensities.chunks_exact(map.size).rev() {
        pixels.extend(row.iter().map(|intensity| shades[usize::from(*intensity)]));
    }
    let url = png_url(&pixels, [map.size, map.size], |_| {})?;
    Ok(Some(Picture { url, origin_m: map.origin_odom.into(), cell_m: map.cell_m, width: map.size }))
}

/// `None` if it has no cells.
pub fn occupancy(drawing: &MapDrawing) -> Result<Option<Picture>> {
    if drawing.grid.is_empty() {
        return Ok(None);
    }
    let block = drawing.width.max(drawing.height()).div_ceil(MAX_SIDE);
    let [width, height] = [drawing.width, drawing.height()].map(|cells| cells.div_ceil(block));
    let (mut pixels, mut shades) = (Vec::new(), vec![0; width.next_multiple_of(4) * block]);
    for rows in drawing.grid.chunks(block * drawing.width).rev() {
        shades.fill(0);
        for row in rows.chunks_exact(drawing.width) {
            shades.iter_mut().zip(row).for_each(|(own, cell)| *own = shade(*cell).max(*own));
        }
        if block > 1 {
            for column in 0..shades.len() / block {
                shades[column] = shades[column * block..][..block].iter().copied().fold(0, u8::max);
            }
        }
        let fours = shades[..width.next_multiple_of(4)].as_chunks().0;
        pixels.extend(fours.iter().map(|[a, b, c, d]| a << 6 | b << 4 | c << 2 | d));
    }
    let url = png_url(&pixels, [width, height], |encoder| {
        encoder.set_color(png::ColorType::Indexed);
        encoder.set_depth(png::BitDepth::Two);
        encoder.set_palette(PALETTE.concat());
        encoder.set_trns(OPACITIES.to_vec());
    })?;
    Ok(Some(Picture { url, origin_m: drawing.origin_map, cell_m: drawing.cell_m * block as f64, width }))
}

fn shade(cell: Occupancy) -> u8 {
    match cell {
        Occupancy::Unknown => 0,
        Occupancy::Free => 1,
        Occupancy::Occupied => 2,
    }
}

/// Grey bytes, from the top row down, unless `set_up` says otherwise.
fn png_url(pixels: &[u8], size: [usize; 2], set_up: impl Fn(&mut png::Encoder<&mut Vec<u8>>)) -> Result<String> {
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, size[0] as u32, size[1] as u32);
    encoder.set_compression(png::Compression::Fastest);
    set_up(&mut encoder);
    encoder.write_header()?.write_image_data(pixels)?;
    Ok(format!("data:image/png;base64,{}", BASE64_STANDARD.encode(bytes)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lone_obstacle_survives_in_a_grid_that_is_shown_in_blocks() {
        let width = 2 * MAX_SIDE + 1;
        let mut grid = vec![Occupancy::Unknown; width * 7];
        grid[..width].fill(Occupancy::Free);
        grid[7 * width - 1] = Occupancy::Occupied;
        let drawing = MapDrawing { points: Vec::new(), origin_map: [0.0; 2], cell_m: 0.25, width, grid };
        let picture = occupancy(&drawing).unwrap().unwrap();
        assert_eq!((picture.width, picture.cell_m), (1601, 0.75));

        let bytes = BASE64_STANDARD.decode(picture.url.split_once(',').unwrap().1).unwrap();
        let mut decoder = png::Decoder::new(std::io::Cursor::new(bytes));
        decoder.set_transformations(png::Transformations::EXPAND);
        let mut rgba = vec![0; 4 * 1601 * 3];
        decoder.read_info().unwrap().next_frame(&mut rgba).unwrap();
        let mut expected = [OPACITIES[0], OPACITIES[0], OPACITIES[1]].map(|opacity| vec![opacity; 1601]);
        expected[0][1600] = OPACITIES[2];
        assert!(rgba.into_iter().skip(3).step_by(4).eq(expected.concat()));
    }
}
