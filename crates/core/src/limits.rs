//! The largest input that Fogline takes, far above real use. Anything larger is refused before memory is spent on it.

pub const POINTS_A_SCAN: usize = 1_000_000;
pub const FIELDS_A_POINT: usize = 1000;
/// Of a polar image, in pixels.
pub const IMAGE_SIDE: usize = 32_768;
pub const IMAGE_PIXELS: usize = 64 << 20;
pub const MESSAGE_BYTES: usize = 256 << 20;
/// Of a bag's chunk, packed or not, and of a text file.
pub const BLOCK_BYTES: usize = 1 << 30;
pub const YAML_BYTES: usize = 16 << 20;
pub const YAML_DEPTH: usize = 64;

/// An error that names the limit, if `count` is above it.
pub fn check(count: u128, limit: usize, what: &str) -> Result<usize, PastLimit> {
    usize::try_from(count).ok().filter(|own| *own <= limit).ok_or_else(|| PastLimit { count, limit, what: what.into() })
}

pub fn check_image(height: u32, width: u32) -> Result<usize, PastLimit> {
    check(height.max(width).into(), IMAGE_SIDE, "pixels a side")?;
    check(u128::from(height) * u128::from(width), IMAGE_PIXELS, "pixels")
}

#[derive(Debug, thiserror::Error)]
#[error("it has {count} {what}, and the limit is {limit}")]
pub struct PastLimit {
    count: u128,
    limit: usize,
    what: String,
}
