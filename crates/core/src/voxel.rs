//! A cell of a grid in three dimensions, as a key that is quick to find and to hash.

use std::hash::{Hash, Hasher};

use crate::Vec3;

const STEPS: f64 = 256.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Voxel(pub [i32; 3]);

impl Voxel {
    /// The edges of a map's voxel. It is four cells high, as elevation is measured coarsely.
    #[inline]
    pub fn size_in_map(cell_m: f64) -> Vec3 {
        Vec3::new(1.0, 1.0, 4.0) * cell_m
    }

    /// The whole numbers at or below a place that is given in cells.
    #[inline]
    pub fn below(place: &Vec3) -> Self {
        // `f64::floor` is a call into libm on the oldest x86-64, and so in any portable build.
        let floor = |value: f64| (value as i32).saturating_sub((value < f64::from(value as i32)).into());
        Self([floor(place.x), floor(place.y), floor(place.z)])
    }

    #[inline]
    pub fn nearest(place: &Vec3) -> Self {
        Self::below(&place.add_scalar(0.5))
    }

    /// A place rounded to 256 steps a cell: its voxel, and its steps within that.
    #[inline]
    pub fn with_steps(place: &Vec3) -> (Self, [u8; 3]) {
        let place = place.add_scalar(0.5 / STEPS);
        let voxel = Self::below(&place);
        let steps = (place - voxel.corner()) * STEPS;
        (voxel, [steps.x as u8, steps.y as u8, steps.z as u8])
    }

    /// The place again, from its steps or from a mean of several.
    #[inline]
    pub fn place(&self, steps: &Vec3) -> Vec3 {
        self.corner() + steps * STEPS.recip()
    }

    #[inline]
    fn corner(&self) -> Vec3 {
        Vec3::new(self.0[0].into(), self.0[1].into(), self.0[2].into())
    }
}

impl Hash for Voxel {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        let [x, y, z] = self.0.map(|index| u64::from(index as u32));
        state.write_u64(x ^ y << 21 ^ z << 42);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounds_down_on_both_sides_of_zero_and_saturates() {
        assert_eq!(Voxel::below(&Vec3::new(-0.2, 2.9, -3.0)).0, [-1, 2, -3]);
        assert_eq!(Voxel::nearest(&Vec3::new(-0.2, 2.9, -3.6)).0, [0, 3, -4]);
        assert_eq!(Voxel::below(&Vec3::new(-1e30, 1e30, f64::NAN)).0, [i32::MIN, i32::MAX, 0]);
    }
}
