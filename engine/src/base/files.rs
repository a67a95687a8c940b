//! The files that a configuration names, and the copies that stand in for those that have gone bad.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use cdni_io::text::{self, Contents, TextError};
use xxhash_rust::xxh3::xxh3_64;

use super::version::Version;

/// The version of each of a set of files.
pub type Versions = BTreeMap<PathBuf, Version>;

/// The way by which one load reads files, and its record of them.
#[derive(Debug, Default)]
pub struct Files {
    /// The files that were read or missed on the disk, each at its version from before that.
    pub versions: Versions,
    /// The files of polled documents that could not be used.
    pub faulty_documents: Versions,
    /// The files that must change together, such as a certificate and its key.
    pub pairs: Vec<[PathBuf; 2]>,
    pub copies: Copies,
    /// The copies of the configuration in force. Without them, this load makes none either.
    earlier: Option<Copies>,
    /// The files for which the earlier copy is read.
    held: BTreeSet<PathBuf>,
}

/// The contents of files as one load read them. It is cheap to clone.
pub type Copies = BTreeMap<PathBuf, FileCopy>;

#[derive(Debug, Clone)]
pub struct FileCopy {
    pub version: Version,
    digest: u64,
    bytes: Arc<Bytes>,
}

#[derive(Debug)]
enum Bytes {
    InMemory(Vec<u8>),
    /// A temporary file without a name, which goes when the copy does.
    OnDisk(File),
}

impl Files {
    /// Makes a copy of every file that is read, and reads the `held` files from `earlier`.
    pub fn keeping(earlier: Copies, held: BTreeSet<PathBuf>) -> Self {
        Self {
            earlier: Some(earlier),
            held,
            ..Self::default()
        }
    }

    pub fn read(&mut self, path: &Path) -> Result<Contents, TextError> {
        let earlier = self.earlier.as_ref().and_then(|copies| copies.get(path));
        if let Some(copy) = earlier.filter(|_| self.held.contains(path)) {
            self.copies.insert(path.into(), copy.clone());
            let bytes = copy.bytes.read();
            let bytes = bytes.map_err(|cause| TextError::Unreadable(path.into(), cause))?;
            return Ok(Contents::new(path, bytes));
        }
        let version = self
            .versions
            .entry(path.into())
            .or_insert_with(|| Version::of_file(path));
        let bytes = text::read_bytes(path)?;
        if self.earlier.is_some() && !self.copies.contains_key(path) {
            let digest = xxh3_64(&bytes);
            let same = earlier.filter(|copy| copy.digest == digest);
            let copy = FileCopy {
                version: version.clone(),
                digest,
                bytes: same.map_or_else(|| Arc::new(Bytes::new(&bytes)), |it| it.bytes.clone()),
            };
            self.copies.insert(path.into(), copy);
        }
        Ok(Contents::new(path, bytes))
    }
}

/// Returns the versions that the files at `paths` have now.
pub fn current_versions<'a>(paths: impl IntoIterator<Item = &'a PathBuf>) -> Versions {
    paths
        .into_iter()
        .map(|path| (path.clone(), Version::of_file(path)))
        .collect()
}

impl Bytes {
    fn new(bytes: &[u8]) -> Self {
        if bytes.len() > MAX_IN_MEMORY
            && let Ok(mut file) = tempfile::tempfile()
            && bytes.chunks(PIECE).all(|it| file.write_all(it).is_ok())
        {
            return Self::OnDisk(file);
        }
        Self::InMemory(bytes.into())
    }

    fn read(&self) -> io::Result<Vec<u8>> {
        match self {
            Self::InMemory(bytes) => Ok(bytes.clone()),
            Self::OnDisk(file) => {
                let mut bytes = vec![0; file.metadata()?.len() as usize];
                for (index, piece) in bytes.chunks_mut(PIECE).enumerate() {
                    file.read_exact_at(piece, (index * PIECE) as u64)?;
                }
                Ok(bytes)
            }
        }
    }
}

/// Keys and tokens are far below this size, so no secret is written out. Geo databases are far
/// above it, and would double the router's memory.
const MAX_IN_MEMORY: usize = 1 << 20;
/// The most that one system call moves. Many kernels cannot preempt a long one for a shard.
const PIECE: usize = 32 << 10;
