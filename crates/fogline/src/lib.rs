//! Radar odometry and SLAM as a library: the stages of the ROS 2 nodes, wired directly.
//!
//! ```no_run
//! use fogline::{Config, Pipeline, Recording};
//!
//! # fn main() -> anyhow::Result<()> {
//! let config = Config::default();
//! let mut pipeline = Pipeline::new(&config)?;
//! let print = |step: fogline::Step| println!("{} {}", step.odometry.stamp, step.odometry.odom_from_base);
//! Recording::open("my_bag".as_ref(), &config)?.read(|input| {
//!     pipeline.push(input?)?.into_iter().for_each(print);
//!     Ok(())
//! })?;
//! pipeline.finish()?.into_iter().for_each(print);
//! println!("{} poses after loop closure", pipeline.trajectory().poses.len());
//! # Ok(())
//! # }
//! ```

mod pipeline;
mod recording;
mod score;

pub use fogline_core::config::Config;
pub use fogline_core::input::Input;
pub use fogline_core::keyframe::Map;
pub use fogline_io::map::load as load_map;
pub use fogline_io::trajectory::Trajectory;
pub use pipeline::{Pipeline, STAGES, Step};
pub use recording::Recording;
pub use score::{Score, ScoreOptions};
