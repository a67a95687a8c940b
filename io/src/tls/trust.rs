//! Clients that trust a server without an authority: by its very certificate, or with no check.

use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{Resumption, WebPkiServerVerifier, verify_server_name};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, ClientConfig, DigitallySignedStruct, Error, SignatureScheme};
use x509_cert::Certificate;
use x509_cert::der::Decode;
use x509_cert::der::oid::ObjectIdentifier;

use super::config::{client_config, parse_authorities};
use super::error::TlsError;
use super::identity::names_in;
use super::pem::read_certificates;
use super::provider::provider;
use crate::files::text::Contents;

/// Builds the settings of a client that trusts the certificates in `file`, both as authorities and
/// as servers' own certificates. So a self-signed server passes, as it does for `curl --cacert`.
pub fn client_config_trusting(file: Contents) -> Result<Arc<ClientConfig>, TlsError> {
    let listed = read_certificates(file.clone())?;
    let authorities = parse_authorities(file)?;
    let by_authority = WebPkiServerVerifier::builder_with_provider(authorities.clone(), provider())
        .build()
        .map_err(|error| Error::General(error.to_string()))?;
    let verifier = Listed {
        listed,
        by_authority,
    };
    let config = client_config(authorities, None)?;
    Ok(with_verifier(&config, Arc::new(verifier)))
}

/// Returns settings like `config` that accept any certificate. Anyone on the way can then play the
/// server.
pub fn without_verification(config: &ClientConfig) -> Arc<ClientConfig> {
    let algorithms = config.crypto_provider().signature_verification_algorithms;
    with_verifier(config, Arc::new(Anyone(algorithms.supported_schemes())))
}

fn with_verifier(
    config: &ClientConfig,
    verifier: Arc<dyn ServerCertVerifier>,
) -> Arc<ClientConfig> {
    let mut config = config.clone();
    config.dangerous().set_certificate_verifier(verifier);
    // A session must not be resumed under other rules than it was begun with.
    config.resumption = Resumption::default();
    Arc::new(config)
}

/// A verifier that needs no authority for the certificates that it lists.
#[derive(Debug)]
struct Listed {
    listed: Vec<CertificateDer<'static>>,
    by_authority: Arc<WebPkiServerVerifier>,
}

impl ServerCertVerifier for Listed {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        if !self.listed.iter().any(|listed| listed == certificate) {
            return self.by_authority.verify_server_cert(
                certificate,
                intermediates,
                name,
                ocsp,
                now,
            );
        }
        let parsed =
            Certificate::from_der(certificate).map_err(|_| CertificateError::BadEncoding)?;
        let validity = parsed.tbs_certificate.validity;
        if now.as_secs() < validity.not_before.to_unix_duration().as_secs() {
            return Err(CertificateError::NotValidYet.into());
        }
        if now.as_secs() > validity.not_after.to_unix_duration().as_secs() {
            return Err(CertificateError::Expired.into());
        }
        // `openssl req -x509` writes no subjectAltName unless it is told to.
        if !(names_in(certificate).is_empty() && has_common_name(&parsed, &name.to_str())) {
            verify_server_name(&ParsedCertificate::try_from(certificate)?, name)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.by_authority
            .verify_tls12_signature(message, certificate, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.by_authority
            .verify_tls13_signature(message, certificate, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.by_authority.supported_verify_schemes()
    }
}

fn has_common_name(certificate: &Certificate, name: &str) -> bool {
    let wildcard = name.split_once('.').map(|(_, above)| format!("*.{above}"));
    let subject = certificate.tbs_certificate.subject.0.iter();
    subject
        .flat_map(|part| part.0.iter())
        .filter(|attribute| attribute.oid == COMMON_NAME)
        .filter_map(|attribute| str::from_utf8(attribute.value.value()).ok())
        .map(str::to_ascii_lowercase)
        .any(|common| common == name || Some(&common) == wildcard.as_ref())
}

/// A verifier that checks nothing. A signature by an unchecked key would prove nothing either, and
/// cannot be checked for the version 1 certificates that some servers have as their default.
#[derive(Debug)]
struct Anyone(Vec<SignatureScheme>);

impl ServerCertVerifier for Anyone {
    fn verify_server_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        _: &[u8],
        _: &CertificateDer<'_>,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        Ok(HandshakeSignatureValid::assertion())
    }

    fn verify_tls13_signature(
        &self,
        _: &[u8],
        _: &CertificateDer<'_>,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        Ok(HandshakeSignatureValid::assertion())
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.clone()
    }
}

const COMMON_NAME: ObjectIdentifier = ObjectIdentifier::new_unwrap("2.5.4.3");
