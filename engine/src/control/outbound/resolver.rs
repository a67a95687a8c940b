//! Keeping the addresses of the dCDNs' RI hosts current.

use std::sync::{Arc, Weak, mpsc};
use std::time::Duration;

use crate::base::url::Url;
use crate::config::{Addresses, Remote};

/// Keeps the addresses of `remotes` current for as long as they are in use. Returns when they are
/// known, or soon even if they are not.
pub fn resolve<'a>(remotes: impl Iterator<Item = &'a Arc<Remote>>) {
    let (first_try, tried) = mpsc::channel::<()>();
    for remote in remotes {
        if let Some(addresses) = remote.url.known_addresses() {
            remote.addresses.store(Arc::new(addresses));
            continue;
        }
        // The other weak pointer is that of a thread that is at it already.
        if Arc::weak_count(&remote.addresses) > 1 {
            continue;
        }
        let (url, weak, first_try) = (
            remote.url.clone(),
            Arc::downgrade(&remote.addresses),
            first_try.clone(),
        );
        if let Err(error) = std::thread::Builder::new()
            .name("resolver".into())
            .spawn(move || keep_resolving(&url, &weak, Some(first_try)))
        {
            tracing::error!(dcdn = %remote.name, %error, "cannot start resolving its name");
        }
    }
    drop(first_try);
    let _ = tried.recv_timeout(FIRST_WAIT);
}

fn keep_resolving(url: &Url, addresses: &Weak<Addresses>, mut first_try: Option<mpsc::Sender<()>>) {
    let mut is_failing = false;
    while let Some(addresses) = addresses.upgrade() {
        match url.resolve() {
            Ok(found) => {
                tracing::debug!(%url, addresses = ?found, "resolved");
                addresses.store(Arc::new(found));
                is_failing = false;
            }
            // The last good addresses stay.
            Err(_) if is_failing => {}
            Err(error) => {
                tracing::warn!(%url, %error, "cannot resolve its name");
                is_failing = true;
            }
        }
        drop((addresses, first_try.take()));
        std::thread::sleep(PERIOD);
    }
}

const FIRST_WAIT: Duration = Duration::from_millis(250);

/// The system's resolver does not tell TTLs. A host that has moved is called in vain for so long.
const PERIOD: Duration = Duration::from_secs(5);
