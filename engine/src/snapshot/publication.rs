//! The documents that we offer to other CDNs.

use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

/// A document that is written when it is first asked for. That happens on a thread of its own,
/// since the document may list a million prefixes.
pub struct Publication {
    pub media_type: &'static str,
    write: Box<dyn Fn() -> serde_json::Value + Send + Sync>,
    is_started: AtomicBool,
    written: OnceLock<EncodedDocument>,
}

/// The bytes of a published document, in both content codings.
pub struct EncodedDocument {
    pub etag: String,
    pub plain: Vec<u8>,
    pub gzip: Vec<u8>,
}

impl Publication {
    pub fn new(
        media_type: &'static str,
        write: impl Fn() -> serde_json::Value + Send + Sync + 'static,
    ) -> Arc<Self> {
        Arc::new(Self {
            media_type,
            write: Box::new(write),
            is_started: false.into(),
            written: OnceLock::new(),
        })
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
                    this.written
                        .get_or_init(|| EncodedDocument::new((this.write)().to_string().into()));
                    cdni_io::process::release_memory();
                });
            self.is_started.store(spawned.is_ok(), Ordering::Relaxed);
        }
        self.written.get()
    }
}

impl EncodedDocument {
    fn new(plain: Vec<u8>) -> Self {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        let gzip = encoder
            .write_all(&plain)
            .and_then(|()| encoder.finish())
            .expect("a Vec takes every write");
        Self {
            etag: format!("{:016x}", xxhash_rust::xxh3::xxh3_64(&plain)),
            plain,
            gzip,
        }
    }
}
