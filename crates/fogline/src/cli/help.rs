//! The examples that end each command's `--help`. A test parses every one.

macro_rules! examples {
    ($($purpose:literal => $command:literal,)+) => {
        concat!("Examples:", $("\n  # ", $purpose, "\n  ", $command,)+)
    };
}

pub const FOGLINE: &str = examples![
    "See it work, with no data and no ROS" => "fogline demo",
    "Find what is wrong with a bag, and write the fixes" => "fogline check my_bag --write-config my_robot.yaml",
    "Compute its trajectory, map and report" => "fogline run my_bag --config my_robot.yaml --out results",
];

pub const RUN: &str = examples![
    "Topics, fields and mounts are found in the bag" => "fogline run my_bag --out results",
    "With your parameter file and one key changed" =>
        "fogline run my_bag --out results --config my_robot.yaml --set radar.max_range=80",
    "Odometry from the radar alone, scored against the truth" =>
        "fogline run my_bag --out results --no-imu --no-loops --truth truth.tum",
    "Localise a later drive in the first one's map" => "fogline run later_bag --out later --map results/map",
    "Add it to that map" => "fogline run later_bag --out both --map results/map --extend",
];

pub const CHECK: &str = examples![
    "The exit status is 1 if there is a fault" => "fogline check my_bag",
    "Write the fixes, for --config and for the nodes" => "fogline check my_bag --write-config my_robot.yaml",
    "See that they hold, from a script" => "fogline check my_bag --config my_robot.yaml --json",
];

pub const DEMO: &str = examples![
    "Then open fogline-demo/report.html" => "fogline demo",
    "Into another folder" => "fogline demo --out first-try",
];

pub const EVAL: &str = examples![
    "ATE, step error and drift" => "fogline eval results/trajectory.tum truth.tum",
    "For a 2D radar, from a script" => "fogline eval results/odometry.tum truth.tum --planar --json",
    "Drift over segments that suit a short walk" => "fogline eval results/odometry.tum truth.tum --lengths 5,10,20",
];

pub const GRAPH: &str = examples![
    "Trust every edge" => "fogline graph drive.g2o --out optimised.g2o",
    "Leave out the loops that the rest contradict" => "fogline graph drive.g2o --out optimised.g2o --robust",
];

pub const RECOVER: &str = examples![
    "After the nodes died with their map unsaved" => "fogline recover ~/.ros/fogline/fogline-0.journal --out my_map",
];

pub const SIMULATE: &str = examples![
    "A car with a 4D radar and an IMU" => "fogline simulate town --out drive",
    "Another town, for 300 m, with a spinning radar" =>
        "fogline simulate town-spinning --out drive --seed 7 --set length=300",
    "Drive along a trajectory of your own" => "fogline simulate route.tum --out drive",
];

pub const TRAIN: &str = examples![
    "Tune the shipped Doppler network to your radars" =>
        "fogline train deepego drive_1 drive_2 --out deepego.safetensors",
    "Train on a spinning radar's scans, with no truth" =>
        "fogline train hero drive_1 --out hero.safetensors --from-scratch --steps 2000",
];

pub const COMPLETIONS: &str = examples![
    "For bash; make the folder first if it is missing" =>
        "fogline completions bash > ~/.local/share/bash-completion/completions/fogline",
    "For zsh, into a folder on its fpath" => "fogline completions zsh > ~/.zfunc/_fogline",
    "For fish" => "fogline completions fish > ~/.config/fish/completions/fogline.fish",
];
