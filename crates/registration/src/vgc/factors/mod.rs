//! One file for each kind of residual in the window.

pub(super) mod inertial;
pub(super) mod landmark;
pub(super) mod poses;
pub(super) mod rest;
pub(super) mod velocity;
