//! `[[certificate]]`, `[peer-tls]`, and the bearer tokens that stand beside them.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::SystemTime;

use cdni_io::text;
use cdni_io::tls::rustls::{ClientConfig, ServerConfig};
use cdni_io::tls::{self, ByName, Identity};
use subtle::ConstantTimeEq;

use super::reader::{Section, Value};

/// The TLS settings of the listeners, and of calls to other CDNs.
#[derive(Debug, Default)]
pub struct Tls {
    /// The settings of the `https` listeners.
    pub viewers: Option<Arc<ServerConfig>>,
    pub by_name: Arc<ByName>,
    /// Each certificate's file, and when it expires.
    pub expiries: Vec<(PathBuf, SystemTime)>,
    /// The settings of the `peers` listeners. `None` leaves them unencrypted.
    pub peers: Option<Arc<ServerConfig>>,
    /// What replaces `peers` if every caller must show a certificate.
    strict: Option<Arc<ServerConfig>>,
    /// The settings for calls to other CDNs. `None` trusts the system's authorities.
    pub peer_client: Option<Arc<ClientConfig>>,
}

impl Tls {
    pub(super) fn read(root: &Section<'_>) -> Self {
        let mut expiries = Vec::new();
        let by_name = Arc::new(ByName::new(&root.sections("certificate", |section| {
            read_identity(section, &mut expiries)
        })));
        let viewers = root
            .has("certificate")
            .then(|| tls::server_config(by_name.clone(), None, PROTOCOLS));
        let viewers = viewers.and_then(|config| root.findings().check(root.place(), config));
        let read = |section: &Section<'_>| {
            let identity = read_identity(section, &mut expiries);
            let ca = section.required("ca", "\"peers-ca.pem\"")?.path()?;
            let findings = &mut section.findings();
            let authorities = tls::parse_authorities(findings.read(&ca, Ok)?);
            let authorities = findings.check(&ca.place, authorities)?;
            let identity = identity?;
            let [peers, strict] = [false, true].map(|strict| {
                let clients = Some((authorities.clone(), strict));
                findings.check(
                    section.place(),
                    tls::server_config(identity.resolver(), clients, PROTOCOLS),
                )
            });
            Some(Self {
                peers,
                strict,
                peer_client: findings.check(
                    section.place(),
                    tls::client_config(authorities, Some(&identity)),
                ),
                ..Self::default()
            })
        };
        let peer = root
            .get("peer-tls")
            .and_then(|value| value.section(read))
            .unwrap_or_default();
        Self {
            viewers,
            by_name,
            expiries,
            ..peer
        }
    }

    pub(super) fn demand_certificates(&mut self) {
        self.peers = self.strict.take();
    }
}

/// Reads `cert` and `key`. A certificate that is out of date costs only a warning, because the
/// other doors must still be able to start.
fn read_identity(
    section: &Section<'_>,
    expiries: &mut Vec<(PathBuf, SystemTime)>,
) -> Option<Identity> {
    let cert = section
        .required("cert", "\"router.pem\"")
        .and_then(Value::path);
    let key = section.required("key", "\"router.key\"")?.path()?;
    let cert = cert?;
    let identity = {
        let findings = &mut section.findings();
        findings
            .files
            .pairs
            .push([cert.value.clone(), key.value.clone()]);
        let chain = findings.read(&cert, Ok);
        let private = findings.read(&key, Ok)?;
        findings.check(&cert.place, Identity::parse(chain?, private))?
    };
    if let Some(valid) = identity.validity() {
        let file = cert.value.display();
        let now = SystemTime::now();
        let date = humantime::format_rfc3339_seconds;
        if now > valid.end {
            section.findings().warn(
                &cert.place,
                format!("{file} expired at {}; renew it", date(valid.end)),
            );
        } else if now < valid.start {
            section.findings().warn(
                &cert.place,
                format!(
                    "{file} is not valid before {}; check the clock",
                    date(valid.start)
                ),
            );
        }
        expiries.push((cert.value, valid.end));
    }
    Some(identity)
}

const PROTOCOLS: &[&str] = &["h2", "http/1.1", "http/1.0"];

/// A bearer token (RFC 6750).
#[derive(Clone)]
pub struct Token(String);

impl Token {
    /// Reads the file that `value` names.
    pub(super) fn read(value: Value<'_>) -> Option<Self> {
        let text = value.file(text::Contents::into_text)?;
        match text::entries(&text).collect::<Vec<_>>()[..] {
            [(_, token)] if token.bytes().all(|byte| byte.is_ascii_graphic()) => {
                Some(Self(format!("Bearer {token}")))
            }
            _ => value.refuse("the file must hold one token, of printable ASCII without spaces"),
        }
    }

    /// Returns the value of the `Authorization` header that carries this token.
    pub fn credentials(&self) -> &str {
        &self.0
    }

    /// Whether the value of an `Authorization` header carries this token.
    pub fn is_in(&self, authorization: Option<&str>) -> bool {
        let given = authorization
            .and_then(|it| it.split_once(' '))
            .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
        given.is_some_and(|(_, token)| self.is(token.trim().as_bytes()))
    }

    /// Whether `token` is this token. The time that it takes does not tell where they differ.
    pub fn is(&self, token: &[u8]) -> bool {
        token.ct_eq(&self.0.as_bytes()["Bearer ".len()..]).into()
    }
}

impl std::fmt::Debug for Token {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Token")
    }
}
