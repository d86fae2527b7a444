//! Everything that Fogline reads from or writes to files: bags, data-set folders, parameter files, trajectories,
//! graphs, maps, and logs of IMU samples and velocities.
//!
//! Internal to Fogline: only what the `fogline` crate exports is stable.

pub mod bag;
pub mod config;
mod dataset;
pub mod g2o;
pub mod imu_log;
pub mod intake;
pub mod map;
pub mod ros;
mod table;
mod text;
#[warn(missing_docs)]
pub mod trajectory;
pub mod velocity_log;
pub mod yaml;
