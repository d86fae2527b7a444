//! One MCAP file of a bag: by its index where it has one, else from front to back.

use std::collections::{BTreeMap, HashMap};
use std::fs::File;
use std::io::{BufReader, Read, Seek, SeekFrom};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use anyhow::Result;
use fogline_core::Stamp;
use fogline_core::limits::BLOCK_BYTES;
use mcap::records::Record;
use mcap::sans_io::{
    IndexedReadEvent, IndexedReader, IndexedReaderOptions, LinearReadEvent, LinearReader, LinearReaderOptions,
    SummaryReadEvent, SummaryReader, SummaryReaderOptions,
};

use super::{Message, Topic, Visitor};

/// The encoding of a ROS 1 bag that was converted to MCAP.
const ROS1: &str = "ros1";

pub(super) struct McapFile {
    path: PathBuf,
    /// Only if it has all that reading by index needs.
    summary: Option<mcap::Summary>,
    /// Known after `topics`.
    pub is_cut_off: bool,
}

impl McapFile {
    pub fn open(path: &Path) -> Result<Self> {
        let is_usable = |summary: &mcap::Summary| {
            let has_counts = summary.stats.as_ref().is_some_and(|stats| !stats.channel_message_counts.is_empty());
            has_counts && !summary.chunk_indexes.is_empty() && !summary.channels.is_empty()
        };
        let summary = read_summary(File::open(path)?).ok().flatten().filter(is_usable);
        Ok(Self { path: path.to_path_buf(), summary, is_cut_off: false })
    }

    pub fn topics(&mut self) -> Result<Vec<(String, Topic)>> {
        if let Some(summary) = &self.summary {
            let topic = |channel: &std::sync::Arc<mcap::Channel>| {
                let count = summary.stats.as_ref().and_then(|stats| stats.channel_message_counts.get(&channel.id));
                let type_name = channel.schema.as_ref().map_or(String::new(), |schema| schema.name.clone());
                (
                    channel.topic.clone(),
                    Topic { type_name, count: count.copied().unwrap_or(0), is_ros1: channel.message_encoding == ROS1 },
                )
            };
            return Ok(summary.channels.values().map(topic).collect());
        }
        let (mut types, mut topics) = (HashMap::new(), BTreeMap::new());
        let outcome = self.each_record(|record| {
            match record {
                Record::Schema { header, .. } => _ = types.insert(header.id, header.name),
                Record::Channel(channel) => {
                    let type_name = types.get(&channel.schema_id).cloned().unwrap_or_default();
                    topics.entry(channel.id).or_insert((
                        channel.topic,
                        Topic { type_name, count: 0, is_ros1: channel.message_encoding == ROS1 },
                    ));
                }
                Record::Message { header, .. } => {
                    _ = topics.entry(header.channel_id).and_modify(|(_, topic)| topic.count += 1)
                }
                _ => {}
            }
            ControlFlow::Continue(())
        });
        self.is_cut_off = outcome.is_err();
        if topics.is_empty() {
            outcome?;
        }
        Ok(topics.into_values().collect())
    }

    pub fn read(&self, topics: &[&str], visit: &mut Visitor) -> Result<()> {
        if let Some(summary) = &self.summary {
            return self.read_indexed(summary, topics, visit);
        }
        let mut names = HashMap::new();
        let outcome = self.each_record(|record| {
            match record {
                Record::Channel(channel) if topics.contains(&channel.topic.as_str()) => {
                    _ = names.insert(channel.id, channel)
                }
                Record::Message { header, data } => {
                    if let Some(channel) = names.get(&header.channel_id) {
                        return visit(Message {
                            topic: &channel.topic,
                            recorded: Stamp(header.log_time as i64),
                            data: &data,
                            is_ros1: channel.message_encoding == ROS1,
                            damage: None,
                        });
                    }
                }
                _ => {}
            }
            ControlFlow::Continue(())
        });
        if self.is_cut_off { Ok(()) } else { outcome }
    }

    fn read_indexed(&self, summary: &mcap::Summary, topics: &[&str], visit: &mut Visitor) -> Result<()> {
        // The reader takes a filter that matches no channel for no filter at all.
        if !summary.channels.values().any(|channel| topics.contains(&channel.topic.as_str())) {
            return Ok(());
        }
        let options =
            IndexedReaderOptions::new().include_topics(topics.iter().copied()).with_record_length_limit(BLOCK_BYTES);
        let mut reader = IndexedReader::new_with_options(summary, options)?;
        let (mut file, mut chunk) = (File::open(&self.path)?, Vec::new());
        while let Some(event) = reader.next_event() {
            match event? {
                IndexedReadEvent::ReadChunkRequest { offset, length } => {
                    file.seek(SeekFrom::Start(offset))?;
                    chunk.clear();
                    (&mut file).take(length as u64).read_to_end(&mut chunk)?;
                    reader.insert_chunk_record_data(offset, &chunk)?;
                }
                IndexedReadEvent::Message { header, data } => {
                    let Some(channel) = summary.channels.get(&header.channel_id) else { continue };
                    if visit(Message {
                        topic: &channel.topic,
                        recorded: Stamp(header.log_time as i64),
                        data,
                        is_ros1: channel.message_encoding == ROS1,
                        damage: None,
                    })
                    .is_break()
                    {
                        break;
                    }
                }
            }
        }
        Ok(())
    }

    fn each_record(&self, mut visit: impl FnMut(Record) -> ControlFlow<()>) -> Result<()> {
        let mut file = BufReader::new(File::open(&self.path)?);
        let mut reader =
            LinearReader::new_with_options(LinearReaderOptions::default().with_record_length_limit(BLOCK_BYTES));
        while let Some(event) = reader.next_event() {
            match event? {
                LinearReadEvent::ReadRequest(wanted) => {
                    let count = file.read(reader.insert(wanted.min(1 << 20)))?;
                    reader.notify_read(count);
                }
                LinearReadEvent::Record { data, opcode } => {
                    if visit(mcap::parse_record(opcode, data)?).is_break() {
                        break;
                    }
                }
            }
        }
        Ok(())
    }
}

fn read_summary(mut file: File) -> Result<Option<mcap::Summary>> {
    let options =
        SummaryReaderOptions::default().with_file_size(file.metadata()?.len()).with_record_length_limit(BLOCK_BYTES);
    let mut reader = SummaryReader::new_with_options(options);
    while let Some(event) = reader.next_event() {
        match event? {
            SummaryReadEvent::ReadRequest(wanted) => {
                let count = file.read(reader.insert(wanted.min(1 << 20)))?;
                reader.notify_read(count);
            }
            SummaryReadEvent::SeekRequest(to) => reader.notify_seeked(file.seek(to)?),
        }
    }
    Ok(reader.finish())
}
