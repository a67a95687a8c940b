//! The documents that we offer to other CDNs.

use std::hash::{Hash, Hasher};
use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use arc_swap::ArcSwapOption;
use serde_json::Value;
use xxhash_rust::xxh3::Xxh3;

use crate::base::lock::locked;

/// A document that is written when it is first asked for. That happens on a thread of its own,
/// since the document may list a million prefixes.
pub struct Publication {
    pub media_type: &'static str,
    write: Box<WriteDocument>,
    is_being_written: AtomicBool,
    /// Whether the document has changed since the last writing began, or has never been written.
    is_outdated: AtomicBool,
    written: ArcSwapOption<Edition>,
    /// What this publication or a predecessor wrote last. No shard takes this lock.
    latest: Mutex<Option<Arc<EncodedDocument>>>,
}

/// A document as it was written at one time.
struct Edition {
    document: Arc<EncodedDocument>,
    /// It is served until then even if it is outdated.
    kept_until: Instant,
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
            is_being_written: false.into(),
            is_outdated: true.into(),
            written: ArcSwapOption::empty(),
            latest: Mutex::default(),
        })
    }

    /// Takes over the bytes of `earlier`, which are served again if they still hold.
    pub fn succeed(&self, earlier: &Self) {
        let latest = locked(&earlier.latest).clone();
        *locked(&self.latest) = latest;
    }

    /// Has the document written anew when it is next asked for.
    pub fn outdate(&self) {
        self.is_outdated.store(true, Ordering::SeqCst);
    }

    /// Returns the document, or `None` while it is being written. A call that finds it missing or
    /// outdated starts the writing.
    pub fn get(self: &Arc<Self>) -> Option<Arc<EncodedDocument>> {
        // The flags are read in the opposite order to that in which a writing changes them.
        let is_current = !self.is_outdated.load(Ordering::SeqCst)
            && !self.is_being_written.load(Ordering::SeqCst);
        if let Some(edition) = &*self.written.load()
            && (is_current || Instant::now() < edition.kept_until)
        {
            return Some(edition.document.clone());
        }
        if !self.is_being_written.swap(true, Ordering::SeqCst) {
            let this = self.clone();
            let thread = std::thread::Builder::new().name("publisher".into());
            if thread.spawn(move || this.write_edition()).is_err() {
                self.is_being_written.store(false, Ordering::SeqCst);
            }
        }
        None
    }

    fn write_edition(&self) {
        cdni_io::process::leave_shard();
        self.is_outdated.store(false, Ordering::SeqCst);
        let started = Instant::now();
        let earlier = locked(&self.latest).clone();
        let document = (self.write)(&Writer { earlier });
        *locked(&self.latest) = Some(document.clone());
        let rest = (started.elapsed() * REST_FACTOR).max(LEAST_REST);
        self.written.store(Some(Arc::new(Edition {
            document,
            kept_until: Instant::now() + rest,
        })));
        self.is_being_written.store(false, Ordering::SeqCst);
        cdni_io::process::release_memory();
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

/// A document is kept for this many times as long as it took to write, so that one with a million
/// prefixes and a changing `current` takes a tenth of a core at most.
const REST_FACTOR: u32 = 9;
/// The requests that waited for a document must get it before it is written again.
const LEAST_REST: Duration = Duration::from_millis(100);
