//! Writes a ROS 2 bag in MCAP.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::BufWriter;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use fogline_core::Stamp;
use fogline_core::input::Input;
use serde_json::json;

use crate::ros::{self, MessageKind};

const FILE_NAME: &str = "bag_0.mcap";

/// Reliable and transient local, as rosbag2 spells it, so that `ros2 bag play` latches /tf_static.
const LATCHED: &str = "- history: 1\n  depth: 1\n  reliability: 1\n  durability: 1\n  deadline: {sec: 0, nsec: 0}\n  \
    lifespan: {sec: 0, nsec: 0}\n  liveliness: 0\n  liveliness_lease_duration: {sec: 0, nsec: 0}\n  \
    avoid_ros_namespace_conventions: false";

struct Channel {
    id: u16,
    kind: MessageKind,
    count: u32,
}

pub struct BagWriter {
    folder: PathBuf,
    writer: mcap::Writer<BufWriter<File>>,
    channels: BTreeMap<String, Channel>,
    span: Option<(Stamp, Stamp)>,
}

fn qos(topic: &str) -> &'static str {
    if topic.ends_with("tf_static") { LATCHED } else { "" }
}

impl BagWriter {
    pub fn create(folder: &Path) -> Result<Self> {
        let file = fs::create_dir_all(folder).and_then(|()| File::create(folder.join(FILE_NAME)));
        let file = file.with_context(|| format!("cannot write a bag in {}", folder.display()))?;
        let options = mcap::WriteOptions::new().profile("ros2").library("fogline").compression_threads(0);
        let writer = options.create(BufWriter::new(file))?;
        Ok(Self { folder: folder.to_path_buf(), writer, channels: BTreeMap::new(), span: None })
    }

    pub fn write(&mut self, topic: &str, recorded: Stamp, input: &Input) -> Result<()> {
        let (kind, bytes) = ros::encode(input, recorded)?;
        let channel = match self.channels.entry(topic.to_string()) {
            std::collections::btree_map::Entry::Occupied(known) => known.into_mut(),
            std::collections::btree_map::Entry::Vacant(new) => {
                let schema =
                    self.writer.add_schema(kind.type_name(), "ros2msg", super::schema::definition(kind).as_bytes())?;
                let metadata = [("offered_qos_profiles".to_string(), qos(topic).to_string())].into();
                new.insert(Channel { id: self.writer.add_channel(schema, topic, "cdr", &metadata)?, kind, count: 0 })
            }
        };
        channel.count += 1;
        self.span =
            Some(self.span.map_or((recorded, recorded), |(first, last)| (first.min(recorded), last.max(recorded))));
        let time = recorded.0.max(0) as u64;
        let header = mcap::records::MessageHeader {
            channel_id: channel.id,
            sequence: channel.count,
            log_time: time,
            publish_time: time,
        };
        self.writer
            .write_to_known_channel(&header, &bytes)
            .with_context(|| format!("cannot write in {}", self.folder.display()))
    }

    pub fn finish(mut self) -> Result<()> {
        self.writer.finish()?;
        self.writer.into_inner().into_inner()?;
        let (first, last) = self.span.unwrap_or_default();
        let (start, duration) = (json!({"nanoseconds_since_epoch": first.0}), json!({"nanoseconds": last.0 - first.0}));
        let count: u32 = self.channels.values().map(|channel| channel.count).sum();
        let topic = |(name, channel): (&String, &Channel)| {
            let about = json!({"name": name, "type": channel.kind.type_name(), "serialization_format": "cdr", "offered_qos_profiles": qos(name)});
            json!({"topic_metadata": about, "message_count": channel.count})
        };
        // Version 5 is Humble's, which every later release reads.
        let metadata = json!({"rosbag2_bagfile_information": {
            "version": 5,
            "storage_identifier": "mcap",
            "duration": duration,
            "starting_time": start,
            "message_count": count,
            "topics_with_message_count": self.channels.iter().map(topic).collect::<Vec<_>>(),
            "compression_format": "",
            "compression_mode": "",
            "relative_file_paths": [FILE_NAME],
            "files": [{"path": FILE_NAME, "starting_time": start, "duration": duration, "message_count": count}],
        }});
        let path = self.folder.join("metadata.yaml");
        fs::write(&path, crate::yaml::to_string(&metadata)?).with_context(|| format!("cannot write {}", path.display()))
    }
}
