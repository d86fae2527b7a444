//! Helpers for kernels that work on several points at once, one in each lane of a vector register.

use std::ops::{Add, Mul};

/// One value of each of the first `N` items. Spare lanes repeat the last, so there must be one.
#[inline(always)]
pub fn of<const N: usize, Item, T, Lanes: From<[T; N]>>(items: &[Item], value: impl Fn(&Item) -> T) -> Lanes {
    std::array::from_fn(|lane| value(&items[lane.min(items.len() - 1)])).into()
}

#[inline(always)]
pub fn dot<Lanes: Copy + Add<Output = Lanes> + Mul<Output = Lanes>>(a: &[Lanes; 3], b: &[Lanes; 3]) -> Lanes {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}
