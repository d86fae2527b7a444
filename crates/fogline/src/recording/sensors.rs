//! Finds the radars, the IMU and the mounts in a bag.

use anyhow::{Result, bail};
use fogline_core::config::{Config, RegistrationMethod};
use fogline_core::frames::plain_name;
use fogline_core::input::{Input, RadarData, RadarInput, Transform};
use fogline_io::bag::Bag;
use fogline_io::ros::MessageKind;
use fogline_preprocess::{has_doppler, is_named_like_radar, is_own_output, is_radar_image};

/// Mounts on /tf, and not on /tf_static, are looked for in this many seconds at the start.
const TF_SEARCH_S: f64 = 2.0;
/// So many clouds of topics that are known are read while waiting for the first of another.
const PATIENCE: usize = 20;

fn contents(bag: &Bag) -> String {
    let lines =
        bag.topics().iter().map(|(name, topic)| format!("\n  {name}: {}, {} messages", topic.type_name, topic.count));
    if bag.topics().is_empty() {
        "It has no topics.".to_string()
    } else {
        format!("It has:{}", lines.collect::<String>())
    }
}

/// The one of `candidates` that a configured name means.
fn configured(bag: &Bag, candidates: &[&str], key: &str, name: &str) -> Result<String> {
    match candidates.iter().find(|topic| plain_name(topic) == plain_name(name)) {
        Some(topic) => Ok(topic.to_string()),
        None => bail!(
            "{}: {key} names {name}, but the bag has no such messages there. Correct {key}, or leave it empty. {}",
            bag.path().display(),
            contents(bag)
        ),
    }
}

pub(super) fn find_radars(bag: &Bag, config: &Config) -> Result<Vec<String>> {
    use MessageKind::{Image, NavtechAzimuth, PointCloud, PointCloud2, PolarImage};
    let mut candidates = bag.topics_of(MessageKind::holds_scans);
    if !config.radar.topics.is_empty() {
        return config.radar.topics.iter().map(|name| configured(bag, &candidates, "radar.topics", name)).collect();
    }
    candidates.retain(|topic| !is_own_output(topic, bag.topics().keys().map(String::as_str)));
    if candidates.is_empty() {
        bail!(
            "{} has no radar: no sensor_msgs/PointCloud2 or PointCloud, RadarScan, Navtech or polar sensor_msgs/Image messages. \
             Record the radar as one of these. {}",
            bag.path().display(),
            contents(bag)
        );
    }
    let with_doppler = clouds_with_doppler(bag, &candidates, config)?;
    let (mut spinning, mut points) = (Vec::new(), Vec::new());
    for &topic in &candidates {
        match bag.kind_of(topic) {
            // The driver's image of the same turn has no times or angles.
            Some(NavtechAzimuth) => spinning.insert(0, topic),
            Some(PolarImage) => spinning.push(topic),
            Some(Image) => spinning.extend(is_radar_image(topic, config).then_some(topic)),
            Some(PointCloud | PointCloud2) => {
                points.extend(with_doppler.iter().any(|own| own == topic).then_some(topic))
            }
            _ => points.push(topic),
        }
    }
    let method = config.registration.method;
    let wants_points = [RegistrationMethod::VgcRio, RegistrationMethod::DopplerIcp].contains(&method);
    let chosen = match spinning.first().copied() {
        Some(topic) if !wants_points => vec![topic],
        _ if !points.is_empty() && method != RegistrationMethod::Dro => points,
        None if points.is_empty() => best_guess(bag, candidates),
        _ => bail!(
            "{}: registration.method is for another kind of radar: dro for a spinning one, the others for points. Set it to auto. {}",
            bag.path().display(),
            contents(bag)
        ),
    };
    Ok(chosen.into_iter().map(String::from).collect())
}

/// With no sure radar: an image that is named like one, else the clouds, else the first image. Preprocessing then
/// says what they lack.
fn best_guess<'a>(bag: &Bag, candidates: Vec<&'a str>) -> Vec<&'a str> {
    let (images, clouds): (Vec<&str>, Vec<&str>) =
        candidates.into_iter().partition(|topic| bag.kind_of(topic) == Some(MessageKind::Image));
    match images.iter().find(|topic| is_named_like_radar(topic)).or(images.first().filter(|_| clouds.is_empty())) {
        Some(image) => vec![image],
        None => clouds,
    }
}

/// Drivers often leave the fields out of an empty cloud, so each topic's first with points decides.
fn clouds_with_doppler(bag: &Bag, candidates: &[&str], config: &Config) -> Result<Vec<String>> {
    let is_cloud =
        |topic: &&str| matches!(bag.kind_of(topic), Some(MessageKind::PointCloud | MessageKind::PointCloud2));
    let topics: Vec<&str> = candidates.iter().copied().filter(is_cloud).collect();
    let (mut undecided, mut found) = (topics, Vec::new());
    // All in one pass, which unpacks the bag's start only once; but a topic that starts late is sought alone.
    while !undecided.is_empty() {
        let (mut repeats, mut is_cut_short) = (0, false);
        bag.peek_inputs(&undecided.clone(), |input, _| {
            let Input::Radar(RadarInput { topic, data: RadarData::Cloud(cloud), .. }) = input else { return true };
            if !undecided.contains(&topic.as_str()) {
                repeats += 1;
            } else if !cloud.data.is_empty() {
                undecided.retain(|own| *own != topic);
                found.extend(has_doppler(&cloud, &config.radar).then_some(topic));
            }
            is_cut_short = repeats > PATIENCE;
            !undecided.is_empty() && !is_cut_short
        })?;
        if !is_cut_short {
            break;
        }
    }
    Ok(found)
}

pub(super) fn find_imu(bag: &Bag, config: &Config, warnings: &mut Vec<String>) -> Result<Option<String>> {
    let candidates = if config.imu.enabled { bag.topics_of(|kind| kind == MessageKind::Imu) } else { Vec::new() };
    if config.imu.enabled && !config.imu.topic.is_empty() {
        return configured(bag, &candidates, "imu.topic", &config.imu.topic).map(Some);
    }
    if candidates.is_empty() && config.registration.method == RegistrationMethod::VgcRio {
        let cause =
            if config.imu.enabled { "the bag has no sensor_msgs/Imu messages" } else { "the IMU is switched off" };
        bail!(
            "{}: registration.method vgc_rio needs an IMU, but {cause}. Set it to auto or doppler_icp",
            bag.path().display()
        );
    }
    if let [first, _, ..] = candidates[..] {
        warnings
            .push(format!("of the IMU topics {}, {first} is used; set imu.topic for another", candidates.join(", ")));
    }
    Ok(candidates.first().map(|topic| topic.to_string()))
}

pub(super) fn find_transforms(bag: &Bag) -> Result<Vec<Transform>> {
    let (fixed, moving): (Vec<&str>, _) =
        bag.topics_of(|kind| kind == MessageKind::Tf).into_iter().partition(|topic| topic.ends_with("tf_static"));
    let mut transforms = Vec::new();
    for (topics, span_s) in [(fixed, f64::INFINITY), (moving, TF_SEARCH_S)] {
        let mut start = None;
        bag.peek_inputs(&topics, |input, recorded| {
            if let Input::Transforms(more) = input {
                transforms.extend(more);
            }
            recorded.seconds_since(*start.get_or_insert(recorded)) <= span_s
        })?;
    }
    Ok(transforms)
}
