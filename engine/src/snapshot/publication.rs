//! The documents that we offer to other CDNs.

use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

/// A document that is written when it is first asked for, and not on a shard: it may list a million prefixes.
pub struct Publication {
    pub media_type: &'static str,
    write: Box<dyn Fn() -> serde_json::Value + Send + Sync>,
    is_begun: AtomicBool,
    written: OnceLock<Written>,
}

pub struct Written {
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
            is_begun: false.into(),
            written: OnceLock::new(),
        })
    }

    /// `None` means: come back soon.
    pub fn get(self: &Arc<Self>) -> Option<&Written> {
        if !self.is_begun.swap(true, Ordering::Relaxed) {
            let this = self.clone();
            let spawned = std::thread::Builder::new()
                .name("publisher".into())
                .spawn(move || {
                    cdni_io::process::leave_shard();
                    this.written
                        .get_or_init(|| Written::new((this.write)().to_string().into()));
                    cdni_io::process::release_memory();
                });
            self.is_begun.store(spawned.is_ok(), Ordering::Relaxed);
        }
        self.written.get()
    }
}

impl Written {
    fn new(plain: Vec<u8>) -> Self {
        let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        let gzip = packer
            .write_all(&plain)
            .and_then(|()| packer.finish())
            .expect("a Vec takes every write");
        Self {
            etag: format!("{:016x}", xxhash_rust::xxh3::xxh3_64(&plain)),
            plain,
            gzip,
        }
    }
}
