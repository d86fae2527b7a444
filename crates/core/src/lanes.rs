//! Helpers for kernels that work on several points at once, one in each lane of a vector register.

use std::ops::{Add, Mul};

use wide::f32x8;

/// One value of each of the first eight items. Spare lanes repeat the last, so there must be one.
#[inline(always)]
pub fn of<Item>(items: &[Item], value: impl Fn(&Item) -> f32) -> f32x8 {
    f32x8::new(std::array::from_fn(|lane| value(&items[lane.min(items.len() - 1)])))
}

#[inline(always)]
pub fn dot<Lanes: Copy + Add<Output = Lanes> + Mul<Output = Lanes>>(a: &[Lanes; 3], b: &[Lanes; 3]) -> Lanes {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}
