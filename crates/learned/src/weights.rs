//! Weights as one safetensors file. Its metadata has one key, `fogline`, which holds a `Header` as JSON.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{Read, Write};
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use safetensors::tensor::{Dtype, SafeTensors, TensorView};
use serde::{Deserialize, Serialize};

use crate::parameters::{Array, Parameters};

const VERSION: u64 = 1;
const KEY: &str = "fogline";
/// Hundreds of times what any network here needs.
const MAX_BYTES: u64 = 256 << 20;
const DAMAGED: &str = "it is damaged, or holds no Fogline weights; copy it again, or make it with `fogline train`";

/// What a network was trained on, and how.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Origin {
    pub recordings: Vec<Source>,
    pub seed: u64,
    pub steps: u64,
    pub validation_share: f64,
    /// Of the weights that the training started from, unless those were random.
    pub started_from: Option<Box<Origin>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Source {
    pub name: String,
    pub radars: usize,
    /// Those that had a truth.
    pub scans: usize,
}

#[derive(Serialize, Deserialize)]
struct Header {
    version: u64,
    method: String,
    crc32: u32,
    trained_on: Origin,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Weights {
    pub method: String,
    pub trained_on: Origin,
    pub(crate) parameters: Parameters,
}

fn bytes_of(array: &Array) -> Vec<u8> {
    array.values.iter().flat_map(|value| value.to_le_bytes()).collect()
}

fn checksum(parameters: &Parameters) -> u32 {
    crc32fast::hash(&parameters.0.values().flat_map(bytes_of).collect::<Vec<u8>>())
}

impl Weights {
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let (method, trained_on) = (self.method.clone(), self.trained_on.clone());
        let header = Header { version: VERSION, method, crc32: checksum(&self.parameters), trained_on };
        let data: Vec<Vec<u8>> = self.parameters.0.values().map(bytes_of).collect();
        let views = (self.parameters.0.iter().zip(&data))
            .map(|((name, array), data)| Ok((name, TensorView::new(Dtype::F32, array.shape.clone(), data)?)));
        let metadata = HashMap::from([(KEY.to_string(), serde_json::to_string(&header)?)]);
        Ok(safetensors::serialize(views.collect::<Result<Vec<_>>>()?, Some(metadata))?)
    }

    /// They must be for `method`, and have the names and shapes of one of the `blanks`.
    pub(crate) fn from_bytes(bytes: &[u8], method: &str, blanks: &[Parameters]) -> Result<Self> {
        let (_, metadata) = SafeTensors::read_metadata(bytes).map_err(|error| anyhow!("{DAMAGED} ({error})"))?;
        let text = metadata.metadata().as_ref().and_then(|own| own.get(KEY)).context(DAMAGED)?;
        let header: serde_json::Value = serde_json::from_str(text).context(DAMAGED)?;
        let version = header["version"].as_u64().filter(|version| *version > 0).context(DAMAGED)?;
        ensure!(
            version <= VERSION,
            "its format has version {version}, and this Fogline reads {VERSION}; update Fogline"
        );
        let header: Header = serde_json::from_value(header).context(DAMAGED)?;
        ensure!(
            header.method == method,
            "these weights are for {}; make some with `fogline train {method}`",
            header.method
        );

        let array = |view: TensorView| Array {
            shape: view.shape().to_vec(),
            values: view.data().as_chunks().0.iter().copied().map(f32::from_le_bytes).collect(),
        };
        let views = SafeTensors::deserialize(bytes)?.tensors();
        ensure!(views.iter().all(|(_, view)| view.dtype() == Dtype::F32), DAMAGED);
        let parameters = Parameters(views.into_iter().map(|(name, view)| (name, array(view))).collect());
        let is_whole = checksum(&parameters) == header.crc32 && parameters.values().all(|value| value.is_finite());
        ensure!(is_whole, "{DAMAGED} (its checksum is wrong, or a value is no number)");
        let misfits: Option<Vec<&String>> = blanks.iter().map(|blank| parameters.first_misfit(blank)).collect();
        if let Some([name, ..]) = misfits.as_deref() {
            return Err(anyhow!("{DAMAGED} (the tensor {name} does not fit {method})"));
        }
        Ok(Self { method: header.method, trained_on: header.trained_on, parameters })
    }

    pub(crate) fn read(path: &Path, method: &str, blanks: &[Parameters]) -> Result<Self> {
        let parsed = read_limited(path).and_then(|bytes| Self::from_bytes(&bytes, method, blanks));
        parsed.with_context(|| format!("cannot read the weights {}", path.display()))
    }
}

pub(crate) fn read_limited(path: &Path) -> Result<Vec<u8>> {
    let (file, mut bytes) = (File::open(path)?, Vec::new());
    ensure!(file.metadata()?.len() <= MAX_BYTES, "it is larger than {} MB; check the path", MAX_BYTES >> 20);
    file.take(MAX_BYTES).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// A kill or a full disk leaves the earlier file whole.
pub fn replace_file(path: &Path, bytes: &[u8]) -> Result<()> {
    let fresh = path.with_added_extension("partial");
    let write = || {
        let mut file = File::create(&fresh)?;
        file.write_all(bytes)?;
        file.sync_all()?;
        fs::rename(&fresh, path)
    };
    write()
        .inspect_err(|_| _ = fs::remove_file(&fresh))
        .with_context(|| format!("cannot write {}; check that its folder is writable and has space", path.display()))
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::layers::{Mlp, Random};

    #[test]
    fn a_file_gives_the_same_numbers_or_an_error_whatever_is_done_to_it() {
        let (mut random, blank) = (Random::seed_from_u64(1), [Parameters::of(&Mlp::new(&[3, 4, 2]))]);
        let parameters = blank[0].clone().randomised(&mut random);
        let weights = Weights { method: "one".into(), trained_on: Origin::default(), parameters };
        let (bytes, read) = (weights.to_bytes().unwrap(), |bytes: &[u8]| Weights::from_bytes(bytes, "one", &blank));
        assert_eq!(read(&bytes).unwrap(), weights);
        assert!((0..bytes.len()).all(|length| read(&bytes[..length]).is_err()));
        for _ in 0..20_000 {
            let mut spoilt = bytes.clone();
            spoilt[random.random_range(0..bytes.len())] = random.random();
            assert!(read(&spoilt).ok().is_none_or(|own| own.parameters == weights.parameters));
        }

        let says = |result: Result<Weights>, words| assert!(format!("{:#}", result.unwrap_err()).contains(words));
        says(Weights::from_bytes(&bytes, "other", &blank), "are for one");
        says(Weights::from_bytes(&bytes, "one", &[Parameters::of(&Mlp::new(&[3, 5, 2]))]), "does not fit");
        let mut newer = bytes.clone();
        newer[bytes.windows(10).position(|own| own == br#"version\":"#).unwrap() + 10] = b'2';
        says(read(&newer), "update Fogline");
    }
}
