//! What Fogline's nodes share. Each binary wraps one stage in topics, and adds only what needs a wall clock or a disk.

pub mod convert;
mod dds;
pub mod diagnostics;
pub mod journal;
pub mod keyframes;
pub mod log;
pub mod mailbox;
pub mod map_views;
pub mod paired;
pub mod parameters;
pub mod runtime;
pub mod sensors;
pub mod serial;
pub mod services;
pub mod standard;
pub mod topics;

use std::sync::{Mutex, MutexGuard, PoisonError};

/// What a mutex guards here is whole between any two statements, so a panic elsewhere does not spoil it.
pub fn lock<T: ?Sized>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
