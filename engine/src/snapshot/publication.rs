//! The documents that we offer to other CDNs.

use std::hash::{Hash, Hasher};
use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, OnceLock};

use serde_json::Value;
use xxhash_rust::xxh3::Xxh3;

use crate::base::lock::locked;

/// A document that is written when it is first asked for. That happens on a thread of its own,
/// since the document may list a million prefixes.
pub struct Publication {
    pub media_type: &'static str,
    write: Box<WriteDocument>,
    is_started: AtomicBool,
    written: OnceLock<Arc<EncodedDocument>>,
    /// What this publication or a predecessor wrote last. No shard takes this lock.
    latest: Mutex<Option<Arc<EncodedDocument>>>,
}

type WriteDocument = dyn Fn(&Writer) -> Arc<EncodedDocument> + Send + Sync;

/// A writer encodes a document, unless the earlier one was made from the same things.
pub struct Writer {
    earlier: Option<Arc<EncodedDocument>>,
}

/// The bytes of a published document, in both content codings.
pub struct EncodedDocument {
    pub etag: String,
    pub plain: Vec<u8>,
    pub gzip: Vec<u8>,
    /// A hash of all that the document was made from.
    inputs: u64,
}

impl Publication {
    pub fn new(
        media_type: &'static str,
        write: impl Fn(&Writer) -> Arc<EncodedDocument> + Send + Sync + 'static,
    ) -> Arc<Self> {
        Arc::new(Self {
            media_type,
            write: Box::new(write),
            is_started: false.into(),
            written: OnceLock::new(),
            latest: Mutex::default(),
        })
    }

    /// Takes over the bytes of `earlier`, which are served again if they still hold.
    pub fn succeed(&self, earlier: &Self) {
        let latest = locked(&earlier.latest).clone();
        *locked(&self.latest) = latest;
    }

    /// Returns the document, or `None` while it is being written. The first call starts the
    /// writing.
    pub fn get(self: &Arc<Self>) -> Option<&EncodedDocument> {
        if !self.is_started.swap(true, Ordering::Relaxed) {
            let this = self.clone();
            let spawned = std::thread::Builder::new()
                .name("publisher".into())
                .spawn(move || {
                    cdni_io::process::leave_shard();
                    let earlier = locked(&this.latest).clone();
                    let document = (this.write)(&Writer { earlier });
                    *locked(&this.latest) = Some(document.clone());
                    this.written.get_or_init(|| document);
                    cdni_io::process::release_memory();
                });
            self.is_started.store(spawned.is_ok(), Ordering::Relaxed);
        }
        self.written.get().map(Arc::as_ref)
    }
}

impl Writer {
    /// Returns the document that `render` makes. `inputs` must hold all that it depends on.
    pub fn write(&self, inputs: impl Hash, render: impl FnOnce() -> Value) -> Arc<EncodedDocument> {
        let mut hasher = Xxh3::new();
        inputs.hash(&mut hasher);
        let inputs = hasher.finish();
        if let Some(earlier) = self.earlier.as_ref().filter(|it| it.inputs == inputs) {
            return earlier.clone();
        }
        let plain = render().to_string();
        tracing::debug!(bytes = plain.len(), "wrote a document for a peer");
        Arc::new(EncodedDocument::new(plain.into(), inputs))
    }
}

impl EncodedDocument {
    fn new(plain: Vec<u8>, inputs: u64) -> Self {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        let gzip = encoder
            .write_all(&plain)
            .and_then(|()| encoder.finish())
            .expect("a Vec takes every write");
        Self {
            etag: format!("{:016x}", xxhash_rust::xxh3::xxh3_64(&plain)),
            plain,
            gzip,
            inputs,
        }
    }
}
