//! The learned methods, their training and their weights. All but the two `_method` functions needs the feature `learned`.
//!
//! Internal to Fogline: only what the `fogline` crate exports is stable.

#[cfg(feature = "learned")]
pub mod catalogue;
#[cfg(feature = "learned")]
pub mod deepego;
#[cfg(feature = "learned")]
pub mod dnoi;
#[cfg(feature = "learned")]
pub mod hero;
#[cfg(feature = "learned")]
mod layers;
#[cfg(feature = "learned")]
mod parameters;
#[cfg(feature = "learned")]
mod split;
#[cfg(feature = "learned")]
pub mod training;
#[cfg(feature = "learned")]
#[clippy::msrv = "1.95"]
pub mod weights;

use anyhow::Result;
use fogline_core::config::{Config, DopplerMethod, RegistrationMethod};
use fogline_core::doppler::LearnedVelocity;
use fogline_core::learned_odometry::LearnedOdometry;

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

/// What `registration.method` asks for, with its weights read. `None` for a method that is not learned.
pub fn registration_method(config: &Config) -> Result<Option<Box<dyn LearnedOdometry>>> {
    let method = config.registration.method;
    if ![RegistrationMethod::Dnoi, RegistrationMethod::Hero].contains(&method) {
        return Ok(None);
    }
    #[cfg(feature = "learned")]
    {
        use anyhow::Context;
        let weights =
            |entry: catalogue::Entry| entry.weights(&config.registration.weights).context("registration.weights");
        Ok(Some(match method {
            RegistrationMethod::Dnoi => Box::new(dnoi::Dnoi::new(&weights(dnoi::ENTRY)?)),
            _ => Box::new(hero::Hero::new(&weights(hero::ENTRY)?)),
        }))
    }
    #[cfg(not(feature = "learned"))]
    anyhow::bail!("registration.method is {}, but {NOT_BUILT}", format!("{method:?}").to_lowercase())
}

/// Where the networks train, and where those of registration run.
#[cfg(feature = "learned")]
fn device() -> burn::tensor::Device {
    #[cfg(feature = "gpu")]
    return burn::tensor::Device::wgpu(Default::default());
    #[cfg(not(feature = "gpu"))]
    burn::tensor::Device::flex()
}
