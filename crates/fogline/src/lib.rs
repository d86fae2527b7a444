//! Radar odometry and SLAM as a library: the stages of the ROS 2 nodes, wired directly. It needs no ROS.
//!
//! A [`Pipeline`] takes [`Input`]s and returns a [`Step`] for each scan. The same inputs give the same results.
//!
//! # From a recording
//!
//! ```
//! use fogline::{Config, Pipeline, Recording, Step};
//!
//! # let path = std::path::Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../../bags/street"));
//! let config = Config::default();
//! let mut pipeline = Pipeline::new(&config)?;
//! let print = |step: Step| println!("{} {}", step.odometry.stamp, step.odometry.odom_from_base.translation.x);
//! Recording::open(path, &config)?.read(|input| {
//!     pipeline.push(input?)?.into_iter().for_each(print);
//!     Ok(())
//! })?;
//! pipeline.finish()?.into_iter().for_each(print);
//! assert!(pipeline.trajectory().poses.len() > 100);
//! # Ok::<(), fogline::Error>(())
//! ```
//!
//! `cargo run --release --example odometry` does that, and scores the result. [`Pipeline::play`] gives the same
//! steps sooner, as it overlaps the stages on threads.
//!
//! # From your own driver
//!
//! Here a radar passes some posts at 2 m/s. With several sensors, first give their mounts, as [`Input::Transforms`]
//! or in [`Config::mounts`].
//!
//! ```
//! use fogline::input::{PackedCloud, RadarData, RadarInput};
//! use fogline::{Config, Input, Pipeline, Stamp, Vec3};
//!
//! let mut pipeline = Pipeline::new(&Config::default())?;
//! let mut steps = Vec::new();
//! for seconds in (0..30).map(|scan| 0.1 * f64::from(scan)) {
//!     let points = (0..60).map(f64::from).flat_map(|post| {
//!         let at = Vec3::new(10.0 + 0.5 * post - 2.0 * seconds, 15.0 * post.sin(), 2.0 * (3.0 * post).cos());
//!         [at.x, at.y, at.z, -2.0 * at.x / at.norm()]
//!     });
//!     steps.extend(pipeline.push(Input::Radar(RadarInput {
//!         topic: "front".into(),
//!         frame: "radar".into(),
//!         stamp: Stamp(1_700_000_000_000_000_000).plus_seconds(seconds),
//!         data: RadarData::Cloud(PackedCloud::of_f32(&["x", "y", "z", "doppler"], points)),
//!     }))?);
//! }
//! steps.extend(pipeline.finish()?);
//! assert!((steps[29].odometry.odom_from_base.translation.x - 5.8).abs() < 0.1);
//! # Ok::<(), fogline::Error>(())
//! ```
//!
//! # Conventions
//!
//! Units are SI unless a name says otherwise. Frames are right-handed, with x forward, y left and z up. A [`Pose`]
//! named `a_from_b` takes points in frame b to frame a. Range rate is positive when a target recedes. The text of an
//! [`Error`], printed with `{:#}`, says what is wrong and how to mend it.
//!
//! # What is stable
//!
//! All that these pages show. Results, which are [`Step`], [`Score`] and the types in [`output`] and [`map`], may gain
//! fields: read them, but do not build them or match them in full. The crates named `fogline-…` are internal.
//!
//! # Cargo features
//!
//! `learned` adds the methods `deepego`, `dnoi` and `hero`, and `gpu` adds the same with a GPU.

#![warn(missing_docs)]

mod files;
mod pipeline;
mod recording;
mod score;

pub use anyhow::{Error, Result};
pub use files::{load_config, save_map};
pub use fogline_core::config::Config;
pub use fogline_core::input::Input;
pub use fogline_core::keyframe::Map;
pub use fogline_core::{Mat6, Pose, Rotation, Stamp, Vec3, Vec6};
pub use fogline_io::map::load as load_map;
pub use fogline_io::trajectory::Trajectory;
/// The version whose vectors and transforms these are.
pub use nalgebra;
pub use pipeline::{Pipeline, STAGES, Step};
pub use recording::Recording;
pub use score::{Score, ScoreOptions};

/// The sections of a [`Config`], and their values.
pub mod config {
    pub use fogline_core::axes::Axes;
    pub use fogline_core::config::{
        ConfigError, DopplerConfig, DopplerMethod, DroConfig, FramesConfig, Fusion, IcpConfig, ImageLayout, ImuConfig,
        LoopsConfig, MapConfig, MotionKind, Mount, OneRadar, RadarConfig, RecordingConfig, RegistrationConfig,
        RegistrationMethod, SpinningConfig, Stamps, VehicleConfig, VgcConfig,
    };
}

/// What an [`Input`] is made of.
pub mod input {
    pub use fogline_core::input::{
        ImuSample, PackedCloud, PointField, PolarGeometry, PolarImage, RadarData, RadarInput, RadarReturn, Transform,
    };
}

/// What a [`Step`] is made of.
pub mod output {
    pub use fogline_core::messages::{Label, LabelledScan, Odometry, RadarPoint, Scan, Twist};
}

/// What a [`Map`] is made of.
pub mod map {
    pub use fogline_core::keyframe::{JudgedLoop, Keyframe, KeyframeId, Loop, MapCell, PlacedKeyframe};
}
