//! A sensor's axes, swapped and flipped. Unlike a mount, this can also undo a mirror image.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{Mat3, Vec3};

const NAMES: [&str; 3] = ["x", "y", "z"];

/// Where the true x, y and z come from. Make one from text, as in `Axes::try_from("x -y -z".to_string())`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Axes([(usize, bool); 3]);

impl Axes {
    /// "x y z".
    pub const SAME: Self = Self([(0, false), (1, false), (2, false)]);
    /// "x -y z".
    pub const MIRRORED_Y: Self = Self([(0, false), (1, true), (2, false)]);

    /// All 48, `SAME` first.
    #[doc(hidden)]
    pub fn all() -> impl Iterator<Item = Self> {
        let orders = [[0, 1, 2], [1, 0, 2], [0, 2, 1], [2, 1, 0], [1, 2, 0], [2, 0, 1]];
        orders
            .into_iter()
            .flat_map(|order| (0..8).map(move |flips| Self([0, 1, 2].map(|k| (order[k], flips >> k & 1 == 1)))))
    }

    /// A sensor's reading on the true axes.
    #[inline]
    pub fn apply(&self, reading: &Vec3) -> Vec3 {
        self.0.map(|(from, is_flipped)| if is_flipped { -reading[from] } else { reading[from] }).into()
    }

    #[doc(hidden)]
    pub fn matrix(&self) -> Mat3 {
        Mat3::from_columns(&[Vec3::x(), Vec3::y(), Vec3::z()].map(|axis| self.apply(&axis)))
    }

    /// These axes, and then `next`.
    #[doc(hidden)]
    pub fn then(&self, next: &Self) -> Self {
        Self(next.0.map(|(from, is_flipped)| (self.0[from].0, self.0[from].1 != is_flipped)))
    }

    #[doc(hidden)]
    pub fn is_mirror(&self) -> bool {
        self.matrix().determinant() < 0.0
    }

    /// How many axes are not what they were.
    #[doc(hidden)]
    pub fn changes(&self) -> usize {
        self.0.iter().zip(Self::SAME.0).filter(|(own, same)| **own != *same).count()
    }
}

impl TryFrom<String> for Axes {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let plain = |text: &str| text.to_lowercase().replace([' ', ',', '+'], "");
        let found = Self::all().find(|axes| plain(&axes.to_string()) == plain(&text));
        found.ok_or("expected x, y and z once each, in any order and with any signs, as in \"x -y -z\"")
    }
}

impl From<Axes> for String {
    fn from(axes: Axes) -> Self {
        axes.to_string()
    }
}

impl fmt::Display for Axes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(
            &self.0.map(|(from, is_flipped)| format!("{}{}", if is_flipped { "-" } else { "" }, NAMES[from])).join(" "),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_matrix_and_order_agree() {
        let axes = Axes::try_from("-Y, x, z".to_string()).unwrap();
        assert_eq!(axes.apply(&Vec3::new(1.0, 2.0, 3.0)), Vec3::new(-2.0, 1.0, 3.0));
        assert!(!axes.is_mirror() && Axes::try_from("x x z".to_string()).is_err());
        assert!(Axes::all().all(|next| axes.then(&next).matrix() == next.matrix() * axes.matrix()));
    }
}
