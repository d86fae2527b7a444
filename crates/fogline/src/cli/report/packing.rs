//! Arrays of numbers as short text, for `page/unpack.js`.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::Serialize;

/// More steps than this would not be exact in JavaScript.
const MAX_STEPS: f64 = 1e15;

/// Values rounded to whole steps. Each is the difference d from the one before, as the code 2d + 1 or -2d, whichever
/// is positive, in groups of seven bits with the lowest first. The code 0 is a gap.
#[derive(Serialize)]
pub struct Packed {
    count: usize,
    step: f64,
    base64: String,
}

/// What is not a finite number becomes a gap.
pub fn pack(values: impl IntoIterator<Item = f64>, step: f64) -> Packed {
    let (mut bytes, mut count, mut previous) = (Vec::new(), 0, 0);
    for steps in values.into_iter().map(|value| value / step) {
        let mut code = 0;
        if steps.abs() < MAX_STEPS {
            // `round` is a library call on plain x86-64.
            let rounded = (steps + 0.5f64.copysign(steps)) as i64;
            let difference = rounded - std::mem::replace(&mut previous, rounded);
            code = 2 * difference.unsigned_abs() + u64::from(difference >= 0);
        }
        while code > 127 {
            bytes.push(code as u8 | 128);
            code >>= 7;
        }
        bytes.push(code as u8);
        count += 1;
    }
    Packed { count, step, base64: BASE64_STANDARD.encode(bytes) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn differences_are_coded_in_groups_of_seven_bits_and_gaps_as_zero() {
        let packed = pack([0.0, 0.26, f64::NAN, -0.1, f64::INFINITY, 9.9, 1e300], 0.1);
        assert_eq!(BASE64_STANDARD.decode(packed.base64).unwrap(), [1, 7, 0, 8, 0, 201, 1, 0]);
        assert_eq!(packed.count, 7);
    }
}
