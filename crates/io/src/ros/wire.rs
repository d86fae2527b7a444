//! Reads the fields of a message in turn. ROS 1 packs them little-endian; CDR aligns them, in either byte order.

use anyhow::{Context, Result, bail, ensure};
use fogline_core::{Stamp, limits};

const MAX_NAME_BYTES: usize = 65_536;

#[derive(Clone)]
pub(crate) struct Wire<'a> {
    body: &'a [u8],
    at: usize,
    is_ros1: bool,
    is_big_endian: bool,
}

pub(crate) struct Header {
    /// ROS 2 has none.
    pub seq: Option<u32>,
    pub stamp: Stamp,
    pub frame: String,
}

macro_rules! numbers {
    ($($type:ident),*) => {$(
        pub fn $type(&mut self) -> Result<$type> {
            Ok($type::from_le_bytes(self.number()?))
        }
    )*};
}

impl<'a> Wire<'a> {
    pub fn new(bytes: &'a [u8], is_ros1: bool) -> Result<Self> {
        limits::check(bytes.len() as u128, limits::MESSAGE_BYTES, "bytes")?;
        let (body, is_big_endian) = match bytes {
            _ if is_ros1 => (bytes, false),
            [0, order @ (0 | 1), _, _, body @ ..] => (body, *order == 0),
            _ => bail!("it is not in plain CDR"),
        };
        Ok(Self { body, at: 0, is_ros1, is_big_endian })
    }

    /// The bytes that have not been read.
    pub fn left(&self) -> usize {
        self.body.len().saturating_sub(self.at)
    }

    fn take(&mut self, count: usize) -> Result<&'a [u8]> {
        let taken = self.body.get(self.at..).and_then(|rest| rest.get(..count)).context("it ends too early")?;
        self.at += count;
        Ok(taken)
    }

    fn number<const N: usize>(&mut self) -> Result<[u8; N]> {
        self.at = self.at.next_multiple_of(if self.is_ros1 { 1 } else { N });
        let mut bytes: [u8; N] = self.take(N)?.try_into()?;
        if self.is_big_endian {
            bytes.reverse();
        }
        Ok(bytes)
    }

    numbers!(u8, u16, u32, f32, f64);

    pub fn array<T: Copy + Default, const N: usize>(&mut self, item: fn(&mut Self) -> Result<T>) -> Result<[T; N]> {
        let mut items = [T::default(); N];
        items.iter_mut().try_for_each(|slot| item(self).map(|value| *slot = value))?;
        Ok(items)
    }

    pub fn list<T>(
        &mut self,
        limit: usize,
        what: &str,
        mut item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        let count = limits::check(self.u32()?.into(), limit, what)?;
        ensure!(count <= self.left(), "it ends too early");
        (0..count).map(|_| item(self)).collect()
    }

    pub fn bytes(&mut self) -> Result<&'a [u8]> {
        let count = self.u32()?;
        self.take(count as usize)
    }

    pub fn text(&mut self) -> Result<String> {
        let bytes = self.bytes()?;
        limits::check(bytes.len() as u128, MAX_NAME_BYTES, "bytes in a name")?;
        Ok(String::from_utf8_lossy(bytes).replace('\0', ""))
    }

    pub fn header(&mut self) -> Result<Header> {
        let seq = if self.is_ros1 { Some(self.u32()?) } else { None };
        Ok(Header { seq, stamp: Stamp::from_ros(self.u32()? as i32, self.u32()?), frame: self.text()? })
    }
}
