//! Carries items past a row of stations on rayon's threads. Each station takes the items one at a time and in order,
//! so the result is that of one thread, while different stations work on different items at once.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use rayon::{Scope, Yield};

/// How long the feeder sleeps when the conveyor is full and no station has work for it.
const NAP: Duration = Duration::from_micros(50);

pub(super) type Station<'a, Item> = &'a mut (dyn FnMut(&mut Item) + Send);

/// The items that wait for a station, each with its load. The first stays, emptied, while the station works on it.
type Queue<Item> = VecDeque<Option<(Item, usize)>>;

type Post<'a, Item> = (Mutex<Station<'a, Item>>, Mutex<Queue<Item>>);

struct Conveyor<'a, Item> {
    stations: Vec<Post<'a, Item>>,
    load: AtomicUsize,
}

/// `feed` gets a function that puts on an item with its load, and returns once the total is within `capacity`.
/// That function returns false if a station has panicked.
pub(super) fn run<'a, Item: Send + 'a, Fed: Send>(
    stations: impl IntoIterator<Item = Station<'a, Item>>,
    capacity: usize,
    feed: impl FnOnce(&mut dyn FnMut(Item, usize) -> bool) -> Fed + Send,
) -> Fed {
    let stations = stations.into_iter().map(|station| (Mutex::new(station), Mutex::default())).collect();
    let conveyor = &Conveyor { stations, load: AtomicUsize::new(0) };
    rayon::scope(|scope| {
        feed(&mut |item, load| {
            conveyor.load.fetch_add(load, Ordering::Relaxed);
            conveyor.hand_to(scope, 0, (item, load));
            while conveyor.load.load(Ordering::Relaxed) > capacity && !conveyor.has_panicked() {
                if rayon::yield_now() != Some(Yield::Executed) {
                    std::thread::sleep(NAP);
                }
            }
            !conveyor.has_panicked()
        })
    })
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl<Item: Send> Conveyor<'_, Item> {
    fn hand_to<'s>(&'s self, scope: &Scope<'s>, index: usize, item: (Item, usize)) {
        let Some((_, queue)) = self.stations.get(index) else {
            self.load.fetch_sub(item.1, Ordering::Relaxed);
            return;
        };
        let mut queue = lock(queue);
        queue.push_back(Some(item));
        if queue.len() == 1 {
            scope.spawn(move |scope| self.work(scope, index));
        }
    }

    /// One item a task, so that no thread is tied to a station. A station never has two tasks.
    fn work<'s>(&'s self, scope: &Scope<'s>, index: usize) {
        let (station, queue) = &self.stations[index];
        let Some(mut item) = lock(queue).front_mut().and_then(Option::take) else { return };
        lock(station)(&mut item.0);
        self.hand_to(scope, index + 1, item);
        let mut queue = lock(queue);
        queue.pop_front();
        if !queue.is_empty() {
            scope.spawn(move |scope| self.work(scope, index));
        }
    }

    /// The scope passes a panic on only when the feeder has returned.
    fn has_panicked(&self) -> bool {
        self.stations.iter().any(|(station, _)| station.is_poisoned())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn items_keep_their_order_and_the_load_its_bound_on_any_number_of_threads() {
        for threads in [1, 2, 7] {
            let (mut total, mut seen, done) = (0, Vec::new(), AtomicUsize::new(0));
            let mut add_up = |item: &mut usize| {
                total += *item;
                *item = total;
            };
            let mut keep = |item: &mut usize| {
                seen.push(*item);
                done.fetch_add(1, Ordering::SeqCst);
            };
            rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(|| {
                run([&mut add_up as Station<_>, &mut keep], 10, |put| {
                    for item in 0..3000 {
                        assert!(put(item, 1) && item < done.load(Ordering::SeqCst) + 10);
                    }
                })
            });
            assert!(seen.into_iter().eq((0..3000).map(|item| item * (item + 1) / 2)));
        }
    }

    #[test]
    #[should_panic = "a fault"]
    fn a_station_that_panics_does_not_leave_the_feeder_waiting() {
        run([&mut (|item: &mut u8| assert!(*item < 3, "a fault")) as Station<_>], 0, |put| {
            (0..9u8).all(|item| put(item, 1))
        });
    }
}
