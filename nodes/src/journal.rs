//! Where the back end's journal is, and what a node that has respawned takes from it.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use fogline_core::config::Config;
use fogline_io::map::journal::{self, Contents, Entry, Writer};

use crate::log::{self, Level};

/// No shell stands between a parameter or a request and the node, so a leading ~ is expanded here.
pub fn full_path(path: &str) -> Result<PathBuf> {
    let in_home = path.strip_prefix("~/").zip(std::env::home_dir()).map(|(rest, home)| home.join(rest));
    std::path::absolute(in_home.unwrap_or(path.into()))
        .context("the path is empty; give the map's folder, as in /data/map")
}

pub struct Journal {
    path: Option<PathBuf>,
    /// The saved map that the entries extend.
    base: Option<PathBuf>,
    writer: Option<Writer>,
}

impl Journal {
    pub fn new(node: &r2r::Node, config: &Config, base: Option<PathBuf>) -> Result<Self> {
        let variable =
            |name, default: &str| std::env::var(name).ok().filter(|own| !own.is_empty()).unwrap_or(default.into());
        let name = node.namespace()?.trim_matches('/').replace('/', ".");
        let path = match config.map.journal.as_str() {
            "none" | "" => None,
            "auto" => Some(format!(
                "{}/fogline/{name}-{}.journal",
                variable("ROS_HOME", "~/.ros"),
                variable("ROS_DOMAIN_ID", "0")
            )),
            path => Some(path.into()),
        };
        Ok(Self { path: path.as_deref().map(full_path).transpose()?, base, writer: None })
    }

    /// Only a journal that holds keyframes of the front end that is still running belongs to this drive.
    pub fn of_sender(&self, sender: u64) -> Option<Contents> {
        let is_theirs = |entry: &Entry| matches!(entry, Entry::Keyframe(serial, _) if serial.sender == sender);
        journal::read(self.path.as_ref()?).ok().filter(|contents| contents.entries.iter().any(is_theirs))
    }

    pub fn resume(&mut self, contents: &Contents) {
        self.writer = self.path.as_ref().and_then(|path| Writer::resume(path, contents).ok());
    }

    /// Sets the present journal aside.
    pub fn start_again(&mut self, base: Option<PathBuf>) -> Result<()> {
        (self.base, self.writer) = (base, None);
        self.write(None)
    }

    pub fn append(&mut self, entry: &Entry) -> Result<()> {
        self.write(Some(entry))
    }

    fn write(&mut self, entry: Option<&Entry>) -> Result<()> {
        let Some(path) = &self.path else { return Ok(()) };
        let mut write = || {
            let writer = match &mut self.writer {
                Some(writer) => writer,
                none => none.insert(create(path, self.base.as_deref())?),
            };
            entry.map_or(Ok(()), |entry| writer.append(entry))
        };
        write().with_context(|| {
            format!(
                "cannot write the journal {}, so a crash would lose the map; check the free space, or set map.journal",
                path.display()
            )
        })
    }
}

fn create(path: &Path, base: Option<&Path>) -> Result<Writer> {
    let mut writer = Writer::create(path)?;
    base.iter().try_for_each(|folder| writer.append(&Entry::Map(folder.into())))?;
    log::say(Level::Info, &format!("keeping a journal of the map in {}", path.display()));
    Ok(writer)
}
