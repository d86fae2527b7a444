//! What Fogline's nodes share. Each binary wraps one stage in topics and adds nothing of its own.

pub mod convert;
pub mod keyframes;
pub mod map_views;
pub mod parameters;
pub mod runtime;
pub mod sensors;
pub mod services;
pub mod standard;
pub mod topics;
