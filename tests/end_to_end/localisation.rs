//! Finding and following the vehicle in a saved map, and extending that map.

use fogline::{Input, Map, Pipeline, Step, Trajectory};
use fogline_core::{Pose, Vec3, lie};
use fogline_sim::Simulation;

use crate::support::*;

fn inputs_of(drive: &Simulation) -> impl Iterator<Item = Input> {
    drive.events().map(|event| event.input)
}

fn saved(pipeline: &Pipeline) -> Map {
    let (folder, map) = (tempfile::tempdir().unwrap(), pipeline.map());
    fogline::save_map(folder.path(), &map, &config("")).unwrap();
    fogline::load_map(folder.path()).unwrap()
}

/// A saved map of a simulated drive, and the world's frame from its own, by the best rigid fit in the plane.
struct Town {
    map: Map,
    world_from_map: Pose,
}

impl Town {
    fn of(drive: &Simulation) -> Self {
        let map = saved(&pipeline_after(inputs_of(drive), "").0);
        let pairs = || {
            map.keyframes
                .iter()
                .map(|own| [own.map_from_base, drive.true_pose(own.keyframe.stamp)].map(|pose| pose.translation.vector))
        };
        let [own, truth] = [0, 1].map(|side| pairs().map(|pair| pair[side]).sum::<Vec3>() / map.keyframes.len() as f64);
        let sum = |part: fn(Vec3, Vec3) -> f64| pairs().map(|[a, b]| part(a - own, b - truth)).sum::<f64>();
        let turn = lie::exp(&(Vec3::z() * sum(|a, b| a.xy().perp(&b.xy())).atan2(sum(|a, b| a.xy().dot(&b.xy())))));
        Self { world_from_map: lie::pose(truth - turn * own, turn), map }
    }

    fn pipeline(&self) -> Pipeline {
        Pipeline::localising(&config(""), self.map.clone()).unwrap()
    }

    /// From above, wherever a place is claimed.
    fn errors_m(&self, drive: &Simulation, steps: &[Step]) -> Vec<f64> {
        let error = |step: &Step| {
            let own = self.world_from_map * step.map_from_odom? * step.odometry.odom_from_base;
            Some((own.translation.vector - drive.true_pose(step.odometry.stamp).translation.vector).xy().norm())
        };
        steps.iter().filter_map(error).collect()
    }
}

fn rms(errors: &[f64]) -> f64 {
    (errors.iter().map(|error| error * error).sum::<f64>() / errors.len() as f64).sqrt()
}

fn driven_m(steps: &[Step]) -> f64 {
    let place = |step: &Step| step.odometry.odom_from_base.translation.vector;
    steps.windows(2).map(|pair| (place(&pair[1]) - place(&pair[0])).norm()).sum()
}

/// Asserts that the place, once found, is never lost, and returns the distance driven until then.
#[track_caller]
fn found_after_m(steps: &[Step]) -> f64 {
    let first = steps.iter().position(|step| step.map_from_odom.is_some()).expect("never found");
    assert!(steps[first..].iter().all(|step| step.map_from_odom.is_some()), "lost");
    driven_m(&steps[..=first])
}

/// FOGLINE_SEEDS=N runs it on more towns, for the manual's figures.
#[test]
fn a_second_drive_is_found_and_followed_and_another_town_is_not() {
    let seeds = std::env::var("FOGLINE_SEEDS").map_or(1, |count| count.parse().unwrap());
    for seed in (81..).take(seeds) {
        for (name, most_m) in [("town", 0.3), ("town-spinning", 0.15)] {
            let drive = |changes: &str, seed| simulate(name, &format!("length=900 block_size=80 {changes}"), seed);
            let (town, second) = (Town::of(&drive("", seed)), drive("visit=1 starts_after=25 max_duration=60", seed));
            let steps = finished(town.pipeline(), inputs_of(&second)).1;
            at_most(&format!("{name} {seed}, found after m"), found_after_m(&steps), 50.0);
            at_most(&format!("{name} {seed}, RMS m"), rms(&town.errors_m(&second, &steps)), most_m);
            let elsewhere = finished(town.pipeline(), inputs_of(&drive("max_duration=40", seed + 100))).1;
            assert!(elsewhere.iter().all(|step| step.map_from_odom.is_none()));
        }
    }
}

#[test]
fn among_identical_blocks_only_a_given_pose_tells_which() {
    let drive = |changes: &str| simulate("identical-blocks", &format!("length=600 {changes}"), 82);
    let (town, second) = (Town::of(&drive("")), drive("visit=1 changed_cars=0 max_duration=20"));
    assert!(town.errors_m(&second, &finished(town.pipeline(), inputs_of(&second)).1).iter().all(|error| *error < 1.0));

    let (mut pipeline, rough) = (town.pipeline(), Pose::new(Vec3::new(3.0, -2.0, 0.0), Vec3::z() * 0.2));
    pipeline.start_at(&(town.world_from_map.inverse() * second.true_pose(second.start()) * rough));
    let errors = town.errors_m(&second, &finished(pipeline, inputs_of(&second)).1);
    assert_eq!(errors.len(), 200);
    at_most("RMS m", rms(&errors[30..]), 0.3);
}

#[test]
fn off_the_map_it_says_that_it_is_lost_and_finds_itself_on_the_way_back() {
    let drive = |changes: &str| simulate("town", &format!("length=1100 block_size=130 {changes}"), 83);
    let (town, second) = (Town::of(&drive("max_duration=12")), drive("visit=1"));
    let (pipeline, steps) = finished(town.pipeline(), inputs_of(&second));
    let mut states: Vec<bool> = steps.iter().map(|step| step.map_from_odom.is_some()).collect();
    states.dedup();
    assert!(states.starts_with(&[false, true, false, true]), "{states:?}");
    assert!(pipeline.warnings().iter().any(|warning| warning.contains("was lost")));
    at_most("worst m", town.errors_m(&second, &steps).into_iter().fold(0.0, f64::max), 2.0);
}

#[test]
fn the_published_covariance_covers_the_error_against_the_map() {
    let drive = |changes: &str| simulate("demo", changes, 84);
    let town = Town::of(&drive(""));
    let mut squares = Vec::new();
    for visit in 1..=3 {
        let second = drive(&format!("visit={visit} max_duration=50"));
        let mut localiser = fogline_loop_closure::Localiser::new(&config(""), &town.map);
        for placed in pipeline_after(inputs_of(&second), "loops.enabled=false")
            .0
            .map()
            .keyframes
            .iter()
            .filter(|own| !own.keyframe.is_provisional)
        {
            localiser.push(&placed.keyframe);
            let (Some(placement), keyframe) = (localiser.placement(), &placed.keyframe) else { continue };
            let truth = town.world_from_map.inverse() * second.true_pose(keyframe.stamp);
            let error = ((placement.map_from_odom * keyframe.odom_from_base).translation.vector
                - truth.translation.vector)
                .xy();
            squares
                .push(error.dot(&(placement.covariance.fixed_view::<2, 2>(0, 0).try_inverse().unwrap() * error)) / 2.0);
        }
    }
    let mean = squares.iter().sum::<f64>() / squares.len() as f64;
    println!("mean eᵀΣ⁻¹e by dimension: {mean:.2}");
    assert!((0.3..3.0).contains(&mean));
}

fn real_split(name: &str, is_mapping: impl Fn(usize, &str) -> bool, most_m: f64) {
    let Some(folder) = real(name) else { return };
    let inputs = inputs(&folder);
    let mapping = pipeline_after(with_scans(&inputs, &is_mapping), "").0;
    let localising = Pipeline::localising(&config(""), saved(&mapping)).unwrap();
    let steps = finished(localising, with_scans(&inputs, |scan, topic| !is_mapping(scan, topic))).1;
    let mapped = mapping.trajectory();
    let error = |step: &Step| {
        let own = step.map_from_odom? * step.odometry.odom_from_base;
        Some((own.translation.vector - mapped.at(step.odometry.stamp, 1.0)?.translation.vector).norm())
    };
    println!("{name}: found after {:.0} m of {:.0} m", found_after_m(&steps), driven_m(&steps));
    at_most(name, rms(&steps.iter().filter_map(error).collect::<Vec<_>>()), most_m);
}

#[test]
fn two_real_radars_follow_a_map_made_by_two_others() {
    real_split("radarscenes-108", |_, topic| topic.contains(['1', '3']), 0.5);
}

#[test]
fn the_odd_scans_of_a_real_4d_radar_follow_a_map_of_the_even_ones() {
    real_split("ntu-eagle", |scan, _| scan % 2 == 0, 0.2);
}

#[test]
fn no_real_drive_is_placed_in_the_map_of_another() {
    let names = [
        "nuscenes-0061",
        "nuscenes-0655",
        "nuscenes-0916",
        "nuscenes-1077",
        "radarscenes-108",
        "ntu-eagle",
        "oxford-tiny",
        "radiate-foggy",
    ];
    let Some(maps) =
        names.iter().map(|name| Some(saved(&pipeline_after(inputs(&real(name)?), "").0))).collect::<Option<Vec<_>>>()
    else {
        return;
    };
    for ((name, map), (other, drive)) in
        names.iter().zip(&maps).flat_map(|a| names.iter().zip(&maps).map(move |b| (a, b)))
    {
        let mut localiser = fogline_loop_closure::Localiser::new(&config(""), map);
        let is_placed = drive.keyframes.iter().take(25).any(|placed| {
            localiser.push(&placed.keyframe);
            localiser.placement().is_some()
        });
        assert_eq!(is_placed, name == other, "{other} in {name}");
    }
}

#[test]
fn the_command_line_localises_in_a_map_and_extends_it() {
    let drive = |changes: &str| simulate("demo", &format!("length=500 {changes}"), 85);
    let (first, second) = (drive("max_duration=25"), drive("visit=1 starts_after=10"));
    let (mapped, bag) = (run(write_bag(first.events()).path(), &[]).0, write_bag(second.events()));
    let (map, before) =
        (format!("--map={}", mapped.path().join("map").display()), text(&mapped, "map/keyframes.jsonl"));
    let worst_m = |out: &tempfile::TempDir, poses: usize| {
        let own = Trajectory::read(&out.path().join("trajectory.tum")).unwrap();
        let map_from_world = lie::flattened(&first.true_pose(first.start().plus_seconds(0.05))).inverse();
        let error = |(stamp, pose): (_, &Pose)| {
            (pose.translation.vector - (map_from_world * second.true_pose(stamp)).translation.vector).xy().norm()
        };
        own.stamps.unwrap().into_iter().zip(&own.poses).take(poses).map(error).fold(0.0, f64::max)
    };
    let lines = |out: &tempfile::TempDir, name| text(out, name).lines().count();

    let (out, outcome) = run(bag.path(), &[&map]);
    assert!(outcome.ok().stdout.contains("Localised") && !out.path().join("map").exists());
    assert!(worst_m(&out, 100) < 1.5 && lines(&out, "trajectory.tum") < lines(&out, "odometry.tum"));
    let (out, outcome) = run(bag.path(), &[&map, "--extend"]);
    outcome.ok();
    assert!(worst_m(&out, usize::MAX) < 2.5 && lines(&out, "trajectory.tum") == lines(&out, "odometry.tum"));
    assert!(fogline::load_map(out.path()).unwrap().keyframes.len() > before.lines().count() + 40);
    assert_eq!(text(&mapped, "map/keyframes.jsonl"), before);

    let elsewhere = write_bag(simulate("demo", "length=100", 86).events());
    let (out, outcome) = run(elsewhere.path(), &[&map]);
    assert!(outcome.ok().stderr.contains("never found") && text(&out, "trajectory.tum").is_empty());
    let (out, outcome) = run(elsewhere.path(), &[&map, "--initial-pose=-5,2,90"]);
    assert!(outcome.ok().stderr.contains("was lost") && text(&out, "trajectory.tum").contains(" -5.0"));
    assert_eq!(run(bag.path(), &[&map, "--initial-pose=1,2"]).1.status, 2);
    run(bag.path(), &["--map=/no/such/map"]).1.fails_with(&["/no/such/map", "no Fogline map"]);
}
