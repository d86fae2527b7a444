//! The learned methods, their training and their weights. All but `velocity_method` needs the feature `learned`.

#[cfg(feature = "learned")]
pub mod deepego;
#[cfg(feature = "learned")]
mod layers;
#[cfg(feature = "learned")]
mod parameters;
#[cfg(feature = "learned")]
pub mod training;
#[cfg(feature = "learned")]
#[clippy::msrv = "1.95"]
pub mod weights;

use anyhow::Result;
use fogline_core::config::{Config, DopplerMethod};
use fogline_core::doppler::LearnedVelocity;

pub const NOT_BUILT: &str = "this Fogline was built without its learned methods. Build it with `cargo build --release \
    --features learned`, or the nodes with `colcon build --cmake-args -DFOGLINE_LEARNED=ON`";

/// What `doppler.method` asks for, with its weights read. `None` for `robust`.
pub fn velocity_method(config: &Config) -> Result<Option<Box<dyn LearnedVelocity>>> {
    if config.doppler.method != DopplerMethod::Deepego {
        return Ok(None);
    }
    #[cfg(feature = "learned")]
    return Ok(Some(Box::new(deepego::DeepEgo::from_config(&config.doppler)?)));
    #[cfg(not(feature = "learned"))]
    anyhow::bail!("doppler.method is deepego, but {NOT_BUILT}")
}
