//! A spinning radar's last local map, as a picture in the report.

use anyhow::Result;
use base64::prelude::{BASE64_STANDARD, Engine};
use fogline_core::sweep::LocalMapImage;

pub fn figure(map: &LocalMapImage) -> Result<String> {
    // Dark on white, with y up. The square root brings out the weak cells.
    let shade = |value: &u8| 255 - (255.0 * f32::from(*value)).sqrt() as u8;
    let pixels: Vec<u8> = map.intensities.chunks_exact(map.size).rev().flatten().map(shade).collect();
    let mut bytes = Vec::new();
    png::Encoder::new(&mut bytes, map.size as u32, map.size as u32).write_header()?.write_image_data(&pixels)?;
    let (width_m, data) = (map.size as f64 * map.cell_m, BASE64_STANDARD.encode(bytes));
    Ok(format!(
        "<figure><figcaption>The local map at the end: {width_m:.0} m a side about the radar, with x to the right</figcaption>\
         <img alt=\"The local map\" width=\"768\" src=\"data:image/png;base64,{data}\"></figure>"
    ))
}
