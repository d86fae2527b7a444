//! Ctrl-C, for the commands that have something to keep.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

/// What a shell reports for a program that Ctrl-C has ended.
pub const EXIT_STATUS: u8 = 130;

static REQUESTED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// From now on, Ctrl-C or SIGTERM only sets the flag that this returns. A second Ctrl-C ends the program at once.
pub fn catch() -> &'static AtomicBool {
    // Where a handler cannot be set, the signal ends the program, as it would have.
    _ = flag::register_conditional_shutdown(SIGINT, EXIT_STATUS.into(), REQUESTED.clone());
    [SIGINT, SIGTERM].into_iter().for_each(|signal| _ = flag::register(signal, REQUESTED.clone()));
    &REQUESTED
}

pub fn has_come() -> bool {
    REQUESTED.load(Ordering::Relaxed)
}
