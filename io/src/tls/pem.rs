//! Reading PEM files.

use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;

use super::error::TlsError;
use crate::files::text::{Contents, TextError};

/// Reads the certificates in a PEM file, which must hold at least one.
pub(super) fn read_certificates(file: Contents) -> Result<Vec<CertificateDer<'static>>, TlsError> {
    let path = file.path().to_owned();
    let chain: Result<Vec<_>, _> =
        CertificateDer::pem_slice_iter(read_pem(file)?.as_bytes()).collect();
    let problem = "holds no whole certificate in PEM; it needs a BEGIN CERTIFICATE block";
    chain
        .ok()
        .filter(|chain| !chain.is_empty())
        .ok_or_else(|| TlsError::Content(path, problem.into()))
}

/// Reads a PEM file, without the indents that pasting leaves.
pub(super) fn read_pem(file: Contents) -> Result<String, TextError> {
    Ok(file
        .into_text()?
        .lines()
        .flat_map(|line| [line.trim(), "\n"])
        .collect())
}
