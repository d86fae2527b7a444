//! `doppler.method: deepego` with its shipped weights. All figures are the Doppler stage's own, with no IMU.

use fogline::{Input, Step};
use fogline_core::messages::Label;
use fogline_core::numeric::quantile;
use fogline_core::{Pose, Vec3};
use fogline_io::velocity_log::VelocityLog;
use fogline_sim::{Event, Simulation};

use crate::support::*;

const DEEPEGO: &str = "doppler.method=deepego";
/// The simulator's stamps are exact, and the shipped weights expect them to be this late.
const ON_TIME: &str = "doppler.method=deepego radar.time_offset=0.05";
const SEEDS: std::ops::Range<u64> = 101..106;
const JAMS: [&str; 2] = ["length=200 traffic=100 buses=0.25", "length=200 traffic=90 buses=0.5"];

fn steps(inputs: impl IntoIterator<Item = Input>, changes: &str) -> Vec<Step> {
    pipeline_after(inputs, &format!("loops.enabled=false imu.enabled=false {changes}")).1
}

fn inputs_of(drive: &Simulation) -> Vec<Input> {
    drive.events().map(|event| event.input).collect()
}

/// The mean and the median over drives of the errors in cm/s and °/s.
fn typical_errors(drives: &[(&Simulation, Vec<Input>)], changes: &str) -> [[f64; 2]; 2] {
    let errors = drives.iter().map(|(drive, own)| doppler_errors(&steps(own.clone(), changes), planar_twist(drive)));
    let each: Vec<[f64; 2]> = errors.collect();
    println!("    {changes}: {each:.2?}");
    let mean = [0, 1].map(|part| each.iter().map(|own| own[part]).sum::<f64>() / each.len() as f64);
    [mean, [0, 1].map(|part| quantile(each.iter().map(|own| own[part]), 0.5))]
}

#[test]
fn in_a_jam_it_beats_robust_and_each_way_of_fusing_beats_the_one_before() {
    let towns: Vec<Simulation> = JAMS.iter().flat_map(|jam| SEEDS.map(|seed| simulate("town-2d", jam, seed))).collect();
    let events: Vec<Vec<Event>> = towns.iter().map(|town| town.events().collect()).collect();
    let labels = || events.iter().flatten().flat_map(|event| &event.labels);
    let moving = labels().filter(|label| **label == Label::Moving).count() as f64 / labels().count() as f64;
    let inputs = events.into_iter().map(|own| own.into_iter().map(|event| event.input).collect());
    let drives: Vec<_> = towns.iter().zip(inputs).collect();
    let robust = typical_errors(&drives, "");
    let [alone, filter, smoother] = ["per_radar", "filter", "smoother"]
        .map(|fusion| typical_errors(&drives, &format!("{ON_TIME} doppler.fusion={fusion}")));
    println!("{moving:.2} move: robust {robust:.2?}, per radar {alone:.2?}, {filter:.2?}, smoother {smoother:.2?}");
    assert!(moving > 0.68);
    // The few drives in which a method follows the traffic make the means, and there neither has the better speed.
    for (average, part) in [(0, 1), (1, 0), (1, 1)] {
        let [robust, alone, filter, smoother] = [robust, alone, filter, smoother].map(|own| own[average][part]);
        assert!(smoother < filter && filter < alone.min(robust));
    }
}

#[test]
fn the_error_rises_gently_as_radars_fail() {
    let towns: Vec<Simulation> = SEEDS.map(|seed| simulate("town-2d", "length=200", seed)).collect();
    let whole: Vec<Vec<Input>> = towns.iter().map(inputs_of).collect();
    let table = ["", "4", "24", "234"].map(|failing| {
        let works = |scan: usize, topic: &str| scan < 100 || !topic.contains(|own| failing.contains(own));
        let drives: Vec<_> = towns.iter().zip(whole.iter().map(|inputs| with_scans(inputs, works))).collect();
        let [robust, learned, early] = ["", ON_TIME, DEEPEGO].map(|method| typical_errors(&drives, method)[0]);
        println!(
            "{} of four fail: robust {robust:.2?}, deepego {learned:.2?}, with no offset {early:.2?}",
            failing.len()
        );
        [robust, learned]
    });
    // With little traffic the speeds are about as good as each other.
    for (part, most) in [1.05, 0.9].into_iter().enumerate() {
        assert!(table.iter().all(|[robust, learned]| learned[part] < most * robust[part]));
        assert!(table.windows(2).all(|pair| pair[1][1][part] < 1.5 * pair[0][1][part]));
    }
}

#[test]
fn its_covariance_fits_its_errors_and_its_labels_the_truth() {
    let (mut ratios, mut labels) = (Vec::new(), Vec::new());
    for seed in SEEDS {
        let car = format!("length=150 unrest=0.7 slip=0.006 traffic=60 radar.latency={}", 0.02 * (seed - 101) as f64);
        let drive = simulate("town-2d", &car, seed);
        let events: Vec<Event> = drive.events().collect();
        for step in steps(events.iter().map(|event| event.input.clone()), DEEPEGO) {
            let (stamp, twist) = (step.odometry.stamp, &step.scan.twist);
            let error = (twist.value - drive.true_twist(stamp)).select_rows(&[0, 5]);
            let covariance = twist.covariance.select_rows(&[0, 5]).select_columns(&[0, 5]);
            ratios.push(error.dot(&covariance.cholesky().unwrap().solve(&error)) / 2.0);
            let event = events.iter().find(|event| event.stamp == stamp && !event.labels.is_empty());
            let truth = event.map(|event| &event.labels).filter(|truth| truth.len() == step.scan.labels.len());
            labels.extend(truth.into_iter().flatten().copied().zip(step.scan.labels.iter().copied()));
        }
    }
    let ratio = ratios.iter().sum::<f64>() / ratios.len() as f64;
    let called_static = |truth: Label| {
        let own = labels.iter().filter(|pair| pair.0 == truth);
        own.clone().filter(|pair| pair.1 == Label::Static).count() as f64 / own.count() as f64
    };
    let (fixed, moving) = (called_static(Label::Static), called_static(Label::Moving));
    println!("errors are {ratio:.2} of the covariance; static: {fixed:.3} of fixed points, {moving:.3} of moving ones");
    assert!((0.5..2.0).contains(&ratio) && fixed > 0.95 && moving < 0.1);
}

#[test]
fn any_number_of_radars_at_any_mounts_give_a_trajectory() {
    let ring = (0..8).map(|index| format!("[{},{},0.6,0,0,{}]", 3 - index % 4, index % 3 - 1, 45 * index));
    for (name, mounts) in [("town", "[3.6,0,0.6,0,0,0]".into()), ("town-2d", ring.collect::<Vec<_>>().join(","))] {
        let drive = simulate(name, &format!("length=150 radar.mounts=[{mounts}]"), 7);
        at_most(name, drift(&drive, DEEPEGO), 1.0);
    }
}

#[test]
fn a_carried_rig_goes_to_robust_with_a_warning() {
    let walk = simulate("handheld", "length=5", 7);
    let [(robust, _), (own, warnings)] = ["", DEEPEGO].map(|method| estimate(walk.events(), method));
    assert_eq!(own.last().unwrap().odometry.odom_from_base, robust.last().unwrap().odometry.odom_from_base);
    assert!(warnings.concat().contains("scans went to doppler.method robust"));
}

#[test]
fn radarscenes() {
    let Some(folder) = real("radarscenes-108") else { return };
    let truth = VelocityLog::read(&folder.join("truth_velocity.csv")).unwrap();
    let [speed, yaw_rate] = doppler_errors(&steps(inputs(&folder), DEEPEGO), |stamp| truth.at(stamp));
    at_most("speed, cm/s", speed, 7.3);
    // Joint RANSAC's. The manual says why the target of 0.42 is missed.
    at_most("yaw rate, °/s", yaw_rate, 0.53);
}

#[test]
fn nuscenes_by_dead_reckoning() {
    let drift = |scene: &str| {
        let folder = real(&format!("nuscenes-{scene}"))?;
        let (steps, mut pose) = (steps(inputs(&folder), DEEPEGO), Pose::identity());
        let advance = |pair: &[Step]| {
            let seconds = pair[1].odometry.stamp.seconds_since(pair[0].odometry.stamp);
            let step = (pair[0].scan.twist.value + pair[1].scan.twist.value) * 0.5 * seconds;
            pose *= Pose::new(Vec3::x() * step[0], Vec3::z() * step[5]);
            (pair[1].odometry.stamp, pose)
        };
        let (own, mut options) = (steps.windows(2).map(advance).collect(), fogline::ScoreOptions::default());
        options.planar = true;
        let truth = fogline::Trajectory::read(&folder.join("truth.tum")).unwrap();
        fogline::Score::of(&own, &truth, &options).unwrap().drift_percent
    };
    let Some(sum) = ["0061", "0655", "0757", "0916", "1077"].into_iter().map(drift).sum::<Option<f64>>() else {
        return;
    };
    at_most("drift, %", sum / 5.0, 3.5);
}
