//! An IMU with white noise and biases that start unknown and then walk.

use fogline_core::Vec3;
use rand::RngExt;

use crate::scenario::ImuModel;
use crate::spline::Spline;
use crate::{Random, gaussian};

/// Deliberately not the estimator's figure: local gravity is never quite the standard one.
const LOCAL_GRAVITY: f64 = 9.81;

pub(crate) struct Imu<'a> {
    model: &'a ImuModel,
    random: Random,
    gyro_bias: Vec3,
    accel_bias: Vec3,
}

impl<'a> Imu<'a> {
    pub fn new(model: &'a ImuModel, mut random: Random) -> Self {
        // Near the stated size on every axis, so that no seed is easy by luck.
        let mut bias = |size: f64| {
            Vec3::from_fn(|_, _| random.random_range(0.7..1.3) * if random.random() { size } else { -size })
        };
        let (gyro_bias, accel_bias) = (bias(model.gyro_bias), bias(model.accel_bias));
        Self { model, random, gyro_bias, accel_bias }
    }

    /// The next sample's rates and specific force.
    pub fn measure(&mut self, motion: &Spline, seconds: f64) -> (Vec3, Vec3) {
        let (model, mount, root_rate) = (self.model, self.model.pose(), self.model.rate.sqrt());
        let mut noise = |sigma: f64| Vec3::from_fn(|_, _| sigma * gaussian(&mut self.random));
        self.gyro_bias += noise(model.gyro_bias_walk / root_rate);
        self.accel_bias += noise(model.accel_bias_walk / root_rate);
        let force_world = motion.acceleration(seconds, &mount) + Vec3::z() * LOCAL_GRAVITY;
        let force = (motion.pose(seconds) * mount).rotation.inverse() * force_world;
        let gyro = motion.rates(seconds, &mount) + self.gyro_bias + noise(model.gyro_noise * root_rate);
        (gyro, force + self.accel_bias + noise(model.accel_noise * root_rate))
    }
}
