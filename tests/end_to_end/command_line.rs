//! The commands, their files and their exit statuses.

use std::process::Command;

use fogline::{Input, Trajectory};

use crate::support::*;

#[test]
fn the_demo_prints_its_error_and_writes_every_file() {
    let out = tempfile::tempdir().unwrap();
    let folder = out.path().join("with space and ü");
    let printed = fogline(&[&"demo", &"--out", &folder]).ok().stdout;
    assert!(
        printed.lines().count() <= 9
            && printed.contains("ATE")
            && printed.contains(folder.join("report.html").to_str().unwrap())
    );

    let summary = json(&text(&folder, "summary.json"));
    at_most("drift", summary["errors"]["drift_percent"].as_f64().unwrap(), 0.6);
    let stages: Vec<&String> = summary["stage_ms"].as_object().unwrap().keys().collect();
    assert_eq!(
        stages,
        ["preprocess", "doppler_velocity", "imu_preintegration", "registration", "loop_closure", "pose_graph"]
    );
    let scans = summary["scans"].as_u64().unwrap() as usize;
    assert_eq!(Trajectory::read(&folder.join("trajectory.tum")).unwrap().poses.len(), scans);
    let velocity = text(&folder, "velocity.csv");
    assert!(velocity.starts_with("t,vx,vy,vz,wx,wy,wz\n") && velocity.lines().count() == scans + 1);
    let ate = |errors: &str| summary[errors]["ate_m"].as_f64().unwrap();
    assert!(printed.contains("before loop closure") && ate("errors") < ate("odometry_errors"));
    let loops = text(&folder, "loops.csv");
    let kept = loops.lines().filter(|line| line.split(',').count() == 11 && line.ends_with(",1")).count();
    assert!(loops.starts_with("t_from,t_to,x,y,z,qx,qy,qz,qw,score,kept\n") && kept > 5 && summary["loops"] == kept);
    assert_eq!(summary["keyframes"], fogline_io::map::load(&folder).unwrap().keyframes.len());
    let report = text(&folder, "report.html");
    assert!(report.matches("<canvas").count() == 10 && report.contains(">kept<") && !report.contains("://"));
    assert_eq!(report.matches("src=").count() + report.matches("href=").count(), report.matches("=\"data:").count());
}

#[test]
fn late_topics_do_not_change_the_trajectory() {
    let drive = simulate("town-2d", "length=40", 2);
    let mut events: Vec<_> = drive.events().collect();
    for event in &mut events {
        event.stamp = event.stamp.plus_seconds(match event.topic.as_str() {
            "/radar_2/points" => 0.2,
            "/imu" => 0.35,
            "/tf_static" => 2.0,
            _ => 0.0,
        });
    }
    let [prompt, late] =
        [write_bag(drive.events()), write_bag(events)].map(|bag| text(run(bag.path(), &[]).0, "odometry.tum"));
    assert!(prompt == late);
}

#[test]
fn mounts_come_from_tf_or_the_parameter_file_alike() {
    let drive = simulate("town-2d", "length=40 imu.enabled=false", 3);
    let config = repository().join("config/automotive-2d.yaml");
    let from_tf = run(write_bag(drive.events()).path(), &[]).0;
    let from_file = run(write_bag(drive.events().skip(1)).path(), &["--config", config.to_str().unwrap()]).0;
    let scored =
        fogline(&[&"eval", &from_tf.path().join("odometry.tum"), &from_file.path().join("odometry.tum"), &"--json"]);
    at_most("difference", json(&scored.ok().stdout)["ate_first_pose_m"].as_f64().unwrap(), 0.01);
}

#[test]
fn the_base_frame_is_base_link_or_the_imu_or_the_radar() {
    let drive = simulate("handheld", "length=5", 4);
    let imu_to_radar = ["--set", "mounts.radar.parent=imu", "--set", "mounts.radar.xyz=[0.1,0,0.08]"];
    for (has_tf, flags, base, method) in [
        (true, &[][..], "base_link", "vgc_rio"),
        (false, &imu_to_radar, "imu", "vgc_rio"),
        (false, &[], "radar", "doppler_icp"),
    ] {
        let bag = write_bag(drive.events().filter(|event| has_tf || !matches!(event.input, Input::Transforms(_))));
        let (out, outcome) = run(bag.path(), flags);
        let summary = json(&text(out, "summary.json"));
        assert_eq!([&summary["base_frame"], &summary["method"]], [base, method]);
        assert_eq!(outcome.stderr.contains("the IMU is not used: no transform"), base == "radar");
    }
}

#[test]
fn the_shipped_bag_is_its_scenario_and_runs() {
    let (out, street) = (tempfile::tempdir().unwrap(), repository().join("bags/street"));
    fogline(&[&"simulate", &repository().join("bags/street.yaml"), &"--out", &out.path()]).ok();
    let truth = out.path().join("truth.tum");
    let (results, _) = run(&street, &["--truth", truth.to_str().unwrap()]);
    at_most("ATE", json(&text(results, "summary.json"))["errors"]["ate_m"].as_f64().unwrap(), 0.15);
}

#[test]
fn a_seed_fixes_the_simulation_and_any_trajectory_file_can_be_driven() {
    let folders = [1, 1, 2].map(|seed| {
        let out = tempfile::tempdir().unwrap();
        fogline(&[&"simulate", &"town", &"--set", &"length=80", &"--seed", &seed.to_string(), &"--out", &out.path()])
            .ok();
        out
    });
    let [first, again, other] = folders.each_ref().map(|out| std::fs::read(out.path().join("bag/bag_0.mcap")).unwrap());
    assert!(first == again && first != other);

    let (route, out) = (folders[2].path().join("truth.tum"), folders[0].path());
    fogline(&[&"simulate", &route, &"--out", &out]).ok();
    let (results, _) = run(out, &["--truth", route.to_str().unwrap()]);
    at_most("ATE", json(&text(results, "summary.json"))["errors"]["ate_m"].as_f64().unwrap(), 0.15);
}

#[test]
fn help_ends_with_examples() {
    for flag in ["-h", "--help"] {
        assert!(fogline(&[&flag]).ok().stdout.contains("\n  fogline demo\n"));
        assert!(fogline(&[&"run", &flag]).ok().stdout.contains("\n  fogline run my_bag --out results\n"));
    }
}

#[test]
fn bash_completes_commands_and_flags_and_other_shells_get_a_script() {
    let script = |shell: &str| fogline(&[&"completions", &shell]).ok().stdout;
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("script"), script("bash")).unwrap();
    let completed = |words: &[&str]| {
        // As bash does on a tab: with the command, the word being typed and the one before it.
        let tab = r#"source ./script; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1))
            _fogline fogline "${@: -1}" "${@: -2:1}"; echo -n "${COMPREPLY[*]}""#;
        let bash = Command::new("bash").args(["-c", tab, "bash"]).args(words).current_dir(&folder).output().unwrap();
        String::from_utf8(bash.stdout).unwrap()
    };
    assert_eq!(completed(&["fogline", "sim"]), "simulate");
    assert_eq!(completed(&["fogline", "run", "--no-l"]), "--no-loops");
    assert!(["zsh", "fish", "elvish", "powershell"].into_iter().all(|shell| script(shell).contains("no-loops")));
    assert_eq!(fogline(&[&"completions", &"csh"]).status, 2);
}

#[test]
fn wrong_usage_exits_2() {
    assert_eq!(fogline(&[&"run", &"bag"]).status, 2);
    assert_eq!(run("bag".as_ref(), &["--threads", "0"]).1.status, 2);
    assert_eq!(run("bag".as_ref(), &["--set", "no-value"]).1.status, 2);
}
