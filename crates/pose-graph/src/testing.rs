//! Made-up drives for the tests.

use fogline_core::{Pose, Vec6};
use rand::RngExt;

pub(crate) type Random = rand::rngs::Xoshiro256PlusPlus;

pub(crate) fn noisy(truth: &Pose, sigmas: &Vec6, random: &mut Random) -> Pose {
    let noise = sigmas.map(|sigma| sigma * random.sample::<f64, _>(rand_distr::StandardNormal));
    truth * Pose::new(noise.xyz(), noise.fixed_rows::<3>(3).into())
}
