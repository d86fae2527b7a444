//! Ctrl-C, for the commands that have something to keep.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};
use std::thread;
use std::time::Duration;

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

/// What a shell reports for a program that Ctrl-C has ended.
pub const EXIT_STATUS: u8 = 130;

/// `timeout` sends one signal twice, so a second within this time is the same one.
const ECHO: Duration = Duration::from_millis(150);

static REQUESTED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// From now on, Ctrl-C or SIGTERM only sets the flag that this returns. A second Ctrl-C ends the program at once.
pub fn catch() -> &'static AtomicBool {
    // Where a handler cannot be set, the signal ends the program, as it would have.
    let is_second = Arc::<AtomicBool>::default();
    _ = flag::register_conditional_shutdown(SIGINT, EXIT_STATUS.into(), is_second.clone());
    _ = thread::Builder::new().spawn(move || {
        loop {
            let has_come = has_come();
            thread::sleep(ECHO);
            is_second.store(has_come, Ordering::Relaxed);
        }
    });
    [SIGINT, SIGTERM].into_iter().for_each(|signal| _ = flag::register(signal, REQUESTED.clone()));
    &REQUESTED
}

pub fn has_come() -> bool {
    REQUESTED.load(Ordering::Relaxed)
}
