//! Reading PEM files.

use std::path::Path;

use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;

use super::error::TlsError;
use crate::files::text::{self, TextError};

/// Reads the certificates in a PEM file, which must hold at least one.
pub(super) fn read_certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, TlsError> {
    let chain: Result<Vec<_>, _> =
        CertificateDer::pem_slice_iter(read_pem(path)?.as_bytes()).collect();
    let problem = "holds no whole certificate in PEM; it needs a BEGIN CERTIFICATE block";
    chain
        .ok()
        .filter(|chain| !chain.is_empty())
        .ok_or_else(|| TlsError::Content(path.into(), problem.into()))
}

/// Reads a PEM file, without the indents that pasting leaves.
pub(super) fn read_pem(path: &Path) -> Result<String, TextError> {
    Ok(text::read(path)?
        .lines()
        .flat_map(|line| [line.trim(), "\n"])
        .collect())
}
