//! A tool of `scripts/benchmark`; to learn the library, read `odometry.rs`. It prints the Doppler stage's own speed and
//! yaw rate for each scan, with no help from an IMU, where `fogline run` writes registration's.
//!
//! usage: cargo run --release --example doppler_twist -- RECORDING

use anyhow::{Context, Result};
use fogline::{Config, Pipeline, Recording, Step};

fn print(step: Step) {
    let twist = step.scan.twist;
    println!("{},{},{}", step.odometry.stamp, twist.linear().x, twist.angular().z);
}

fn main() -> Result<()> {
    let path = std::env::args_os().nth(1).context("usage: doppler_twist RECORDING")?;
    let mut config = Config::default();
    (config.imu.enabled, config.loops.enabled) = (false, false);
    let mut pipeline = Pipeline::new(&config)?;
    println!("t,vx,wz");
    Recording::open(path.as_ref(), &config)?.read(|input| {
        pipeline.push(input?)?.into_iter().for_each(print);
        Ok(())
    })?;
    pipeline.finish()?.into_iter().for_each(print);
    Ok(())
}
