//! Keyframes' local maps put aside in a file, so that a run that closes no loops needs no more memory as it goes on.

use std::collections::HashMap;
use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::{Context, Result};
use fogline_core::keyframe::{Keyframe, KeyframeId};

use super::records::{CELL_BYTES, bytes_of_cells, cells_of_bytes};

/// The default has no file, and leaves every keyframe whole.
#[derive(Default)]
pub struct Shelf(Option<Mutex<Contents>>);

struct Contents {
    file: File,
    /// Where each keyframe's cells begin, and their number.
    places: HashMap<KeyframeId, (u64, usize)>,
}

impl Shelf {
    /// The file has no name, and is gone when the program ends.
    pub fn in_folder(folder: &Path) -> Self {
        Self(tempfile::tempfile_in(folder).ok().map(|file| Mutex::new(Contents { file, places: HashMap::new() })))
    }

    /// Takes the keyframe's cells. Where they cannot be written, it keeps them.
    pub fn put(&self, keyframe: &mut Keyframe) {
        let Some(mut own) = self.0.as_ref().map(|own| own.lock().unwrap_or_else(PoisonError::into_inner)) else {
            return;
        };
        own.places.remove(&keyframe.id);
        if let Ok(start) = own.file.seek(SeekFrom::End(0))
            && own.file.write_all(&bytes_of_cells(&keyframe.cells)).is_ok()
        {
            own.places.insert(keyframe.id, (start, std::mem::take(&mut keyframe.cells).len()));
        }
    }

    /// The keyframe with its cells.
    pub fn whole(&self, keyframe: &Arc<Keyframe>) -> Result<Arc<Keyframe>> {
        let own = self.0.as_ref().map(|own| own.lock().unwrap_or_else(PoisonError::into_inner));
        let Some((&(start, count), mut file)) =
            own.as_ref().and_then(|own| Some((own.places.get(&keyframe.id)?, &own.file)))
        else {
            return Ok(keyframe.clone());
        };
        let mut bytes = vec![0; count * CELL_BYTES];
        file.seek(SeekFrom::Start(start)).and_then(|_| file.read_exact(&mut bytes)).context(
            "cannot read the local maps back from the temporary file in the results' folder; check its disk",
        )?;
        Ok(Arc::new(Keyframe { cells: cells_of_bytes(&bytes), ..Keyframe::clone(keyframe) }))
    }
}
