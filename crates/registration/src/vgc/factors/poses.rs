//! What the landmarks say of the window's poses and the radars' yaws, in compact blocks of its own.

use fogline_core::messages::MAX_RADARS;
use fogline_core::{Mat6, Vec6};
use nalgebra::Matrix1;

use crate::calibration::YAW;
use crate::vgc::state::STATE;
use crate::vgc::system::System;

pub(in crate::vgc) struct PoseSystem {
    /// For each pose, the Hessian's blocks with each pose up to itself, and with each radar's yaw.
    pub with_poses: Vec<Vec<Mat6>>,
    pub with_yaws: Vec<[Vec6; MAX_RADARS]>,
    pub pulls: Vec<Vec6>,
    /// For each radar, its yaw's own Hessian and pull.
    pub yaws: [(f64, f64); MAX_RADARS],
}

impl PoseSystem {
    pub fn new(poses: usize) -> Self {
        Self {
            with_poses: (1..=poses).map(|count| vec![Mat6::zeros(); count]).collect(),
            with_yaws: vec![[Vec6::zeros(); MAX_RADARS]; poses],
            pulls: vec![Vec6::zeros(); poses],
            yaws: Default::default(),
        }
    }

    pub fn add_to(&self, system: &mut System) {
        let first_yaw = system.calibration() + YAW;
        for (pose, row) in (0..self.pulls.len()).map(|pose| (pose, pose * STATE)) {
            system.add_pull(row, &self.pulls[pose]);
            for (column, block) in (0..).step_by(STATE).zip(&self.with_poses[pose]) {
                system.add_block(row, column, block);
                if column != row {
                    system.add_block(column, row, &block.transpose());
                }
            }
            for (yaw, block) in (first_yaw..).zip(&self.with_yaws[pose]) {
                system.add_block(row, yaw, block);
                system.add_block(yaw, row, &block.transpose());
            }
        }
        for (yaw, (hessian, pull)) in (first_yaw..).zip(self.yaws) {
            system.add_block(yaw, yaw, &Matrix1::new(hessian));
            system.add_pull(yaw, &Matrix1::new(pull));
        }
    }
}
