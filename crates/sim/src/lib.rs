//! A radar and IMU simulator.
//!
//! It takes no mathematics from `fogline-core`. Its kinematics and sensor models are its own, so that a
//! mistake in the estimator cannot be cancelled by the same mistake here.
//!
//! Internal to Fogline: only what the `fogline` crate exports is stable.

mod imu;
mod presets;
mod radar;
mod revisit;
mod route;
mod scenario;
mod scenery;
mod spinning;
mod spline;
mod traffic;
mod world;

use fogline_core::input::{ImuSample, Input, PackedCloud, PolarGeometry, PolarImage, RadarData, RadarInput, Transform};
use fogline_core::messages::Label;
use fogline_core::{Pose, Stamp, Vec3, Vec6};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

pub use scenario::Scenario;
use scenario::{Platform, Scenery};
use spline::Spline;
use world::World;

const BASE_FRAME: &str = "base_link";
pub const IMU_FRAME: &str = "imu";

/// Drives that come from no file start at this Unix time.
pub const START: Stamp = Stamp(1_700_000_000_000_000_000);

type Random = Xoshiro256PlusPlus;

fn gaussian(random: &mut Random) -> f64 {
    random.sample(rand_distr::StandardNormal)
}

/// The files that a scenario names, once read.
#[derive(Default)]
pub struct Recorded {
    /// Poses of the base frame in a world whose z points up, at rising stamps.
    pub trajectory: Option<Vec<(Stamp, Pose)>>,
    /// Samples from an IMU at the base frame, used in place of simulated ones.
    pub imu: Option<Vec<ImuSample>>,
}

/// One message, with what only the simulator knows of it.
pub struct Event {
    pub topic: String,
    pub stamp: Stamp,
    pub input: Input,
    /// For a scan, the true label of each point.
    pub labels: Vec<Label>,
}

pub struct Simulation {
    scenario: Scenario,
    seed: u64,
    start: Stamp,
    motion: Spline,
    world: World,
    recorded_imu: Option<Vec<ImuSample>>,
}

impl Simulation {
    /// The error says which key of the scenario is wrong.
    pub fn new(scenario: Scenario, recorded: Recorded, seed: u64) -> Result<Self, String> {
        scenario.validate()?;
        let mut random = Random::seed_from_u64(seed);
        let (mut start, mut motion) = match &recorded.trajectory {
            Some(poses) => Spline::through(poses).ok_or("trajectory must span from one second to one day")?,
            None => (START, route::plan(&scenario, &mut random)),
        };
        let mut world = World::build(&scenario, &motion, &mut random);
        // The town comes from the seed alone, and the sensors' noise from the visit too.
        let seed = seed ^ (u64::from(scenario.visit) << 40);
        if scenario.visit > 0 || scenario.starts_after > 0.0 {
            if recorded.imu.is_some() {
                return Err("visit and starts_after change the motion, and so do not go with imu_log".into());
            }
            let mut random = Random::seed_from_u64(seed ^ 0x4444);
            motion = revisit::motion(&motion, &scenario, &mut random)
                .ok_or("starts_after leaves less than a second of the drive")?;
            world.revisit(&scenario, &motion, &mut random);
            start = start.plus_seconds(86_400.0 * f64::from(scenario.visit) + scenario.starts_after);
        }
        Ok(Self { scenario, seed, start, motion, world, recorded_imu: recorded.imu })
    }

    pub fn duration_s(&self) -> f64 {
        self.motion.duration_s().min(self.scenario.max_duration)
    }

    pub fn start(&self) -> Stamp {
        self.start
    }

    /// `world_from_base`.
    pub fn true_pose(&self, stamp: Stamp) -> Pose {
        self.motion.pose(stamp.seconds_since(self.start))
    }

    /// The base frame's velocity and rates, in that frame.
    pub fn true_twist(&self, stamp: Stamp) -> Vec6 {
        let (seconds, base) = (stamp.seconds_since(self.start), Pose::identity());
        let (linear, angular) = (self.motion.velocity(seconds, &base), self.motion.rates(seconds, &base));
        Vec6::from_iterator((self.motion.pose(seconds).rotation.inverse() * linear).iter().chain(&angular).copied())
    }

    /// Every message, in order of stamp.
    pub fn events(&self) -> impl Iterator<Item = Event> {
        let scans: Box<dyn Iterator<Item = Event>> =
            if self.scenario.spinning.enabled { Box::new(self.sweeps()) } else { Box::new(self.scans()) };
        let mut scans = scans.peekable();
        let mut samples = self.imu_samples().peekable();
        let merged = std::iter::from_fn(move || {
            match samples.next_if(|sample| scans.peek().is_none_or(|scan| sample.stamp <= scan.stamp)) {
                Some(sample) => Some(Event {
                    topic: "/imu".into(),
                    stamp: sample.stamp,
                    input: Input::Imu(sample),
                    labels: Vec::new(),
                }),
                None => scans.next(),
            }
        });
        std::iter::once(self.mounts()).chain(merged)
    }

    fn mounts(&self) -> Event {
        let radars: Vec<_> = match self.scenario.spinning.enabled {
            true => vec![("radar".to_string(), self.scenario.spinning.pose())],
            false => {
                self.scenario.radar.poses().enumerate().map(|(index, pose)| (self.radar_name(index), pose)).collect()
            }
        };
        let imu_pose = if self.recorded_imu.is_some() { Pose::identity() } else { self.scenario.imu.pose() };
        let imu = self.scenario.imu.enabled.then(|| (IMU_FRAME.to_string(), imu_pose));
        let transform = |(child, parent_from_child)| Transform { parent: BASE_FRAME.into(), child, parent_from_child };
        let input = Input::Transforms(radars.into_iter().chain(imu).map(transform).collect());
        Event { topic: "/tf_static".into(), stamp: self.start, input, labels: Vec::new() }
    }

    fn radar_name(&self, index: usize) -> String {
        if self.scenario.radar.mounts.len() == 1 { "radar".into() } else { format!("radar_{}", index + 1) }
    }

    fn imu_samples(&self) -> Box<dyn Iterator<Item = ImuSample> + '_> {
        let (model, duration_s) = (&self.scenario.imu, self.duration_s());
        match &self.recorded_imu {
            _ if !model.enabled => Box::new(std::iter::empty()),
            Some(log) => Box::new(
                log.iter().filter(move |s| (0.0..=duration_s).contains(&s.stamp.seconds_since(self.start))).cloned(),
            ),
            None => {
                let mut imu = imu::Imu::new(model, Random::seed_from_u64(self.seed ^ 0x1111));
                Box::new((0..=(duration_s * model.rate) as u64).map(move |index| {
                    let seconds = index as f64 / model.rate;
                    let (gyro, accel): (Vec3, Vec3) = imu.measure(&self.motion, seconds);
                    ImuSample { frame: IMU_FRAME.into(), stamp: self.start.plus_seconds(seconds), gyro, accel }
                }))
            }
        }
    }

    /// Each is stamped at its middle, and comes at its end.
    fn sweeps(&self) -> impl Iterator<Item = Event> {
        let (model, mut random) = (&self.scenario.spinning, Random::seed_from_u64(self.seed ^ 0x3333));
        let own = PolarGeometry {
            range_resolution: model.range_resolution,
            range_offset: 0.0,
            doppler_beta: model.doppler_beta,
        };
        (0..(self.duration_s() * model.rate) as u32).map(move |turn| {
            let seconds = (f64::from(turn) + 0.5) / model.rate;
            let data = spinning::image(model, &self.world, &self.motion, self.start, seconds, &mut random);
            let (height, width) = (model.azimuths as u32, (data.len() / model.azimuths) as u32);
            let image = PolarImage {
                height,
                width,
                encoding: "mono8".into(),
                step: width,
                data,
                geometry: (!model.plain_image).then_some(own),
            };
            let (topic, stamp) = ("/radar/polar".to_string(), self.start.plus_seconds(seconds));
            let input = Input::Radar(RadarInput {
                topic: topic.clone(),
                frame: "radar".into(),
                stamp,
                data: RadarData::Image(image),
            });
            Event { topic, stamp: stamp.plus_seconds(0.5 / model.rate), input, labels: Vec::new() }
        })
    }

    fn scans(&self) -> impl Iterator<Item = Event> {
        let model = &self.scenario.radar;
        let mut random = Random::seed_from_u64(self.seed ^ 0x2222);
        // Each radar runs on its own clock, a little faster or slower than the others.
        let mut schedule: Vec<(f64, usize, Pose)> = Vec::new();
        for (index, mount) in model.poses().enumerate() {
            let (period, phase) = ((1.0 + 0.003 * index as f64) / model.rate, random.random_range(0.1..0.9));
            let times = (0..).map(|k| (f64::from(k) + phase) * period).take_while(|time| *time < self.duration_s());
            schedule.extend(times.map(|time| (time, index, mount)));
        }
        schedule.sort_by(|a, b| a.0.total_cmp(&b.0));
        schedule.into_iter().map(move |(seconds, index, mount)| {
            let mount =
                mount * Pose::rotation(Vec3::z() * model.yaw_errors_deg.get(index).map_or(0.0, |own| own.to_radians()));
            let measured_s = (seconds - model.latency).max(0.0);
            let echoes = radar::scan(model, &self.world, &self.motion, &mount, measured_s, &mut random);
            let cloud =
                PackedCloud::of_f32(&["x", "y", "z", "doppler", "rcs"], echoes.iter().flat_map(radar::Echo::fields));
            let (frame, stamp) = (self.radar_name(index), self.start.plus_seconds(seconds));
            let topic = format!("/{frame}/points");
            let input = Input::Radar(RadarInput { topic: topic.clone(), frame, stamp, data: RadarData::Cloud(cloud) });
            Event { topic, stamp, input, labels: echoes.iter().map(|echo| echo.label).collect() }
        })
    }
}
