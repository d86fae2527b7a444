//! Serial numbers. After a broken link or a respawn, DDS delivers a topic's history again.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};

use fogline_io::map::journal::Serial;
use r2r::fogline_msgs::msg;

pub fn of(msg::Serial { sender, number }: &msg::Serial) -> Serial {
    Serial { sender: *sender, number: *number }
}

#[derive(Clone)]
pub struct Numbering(msg::Serial);

impl Default for Numbering {
    fn default() -> Self {
        Self(msg::Serial { sender: RandomState::new().hash_one(0), number: 0 })
    }
}

impl Numbering {
    pub fn advance(&mut self) -> msg::Serial {
        self.0.number += 1;
        self.0.clone()
    }
}

/// The last number from each sender.
#[derive(Default)]
pub struct Seen(HashMap<u64, u64>);

impl Seen {
    pub fn is_new(&mut self, Serial { sender, number }: Serial) -> bool {
        let last = self.0.entry(sender).or_default();
        number > std::mem::replace(last, number.max(*last))
    }
}
