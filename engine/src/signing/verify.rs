//! Checking a token: its signature first, then each claim (RFC 9246 §2.1).

use std::net::IpAddr;
use std::rc::Rc;

use cdni_policy::mi::UriSigning;
use cdni_policy::{Footprint, Headers, Uri, parse_prefix};

use super::claims::Members;
use super::container::{Containers, is_slippery};
use super::issue::VerifiedToken;
use super::keys::{Key, Undecrypted};
use super::package::{self, Package};
use super::{BASE64, Leniency, Rejection, Signing, reject, replay};
use crate::base::throttle::Throttle;

/// A request, as far as signing is concerned.
pub struct SignedRequest<'a> {
    /// With the target that is routed.
    pub uri: Uri<'a>,
    /// What stood before that target in the path.
    pub prefix: &'a str,
    pub headers: &'a dyn Headers,
    pub client: IpAddr,
    pub now: u64,
    /// Whether this very request has been let in before, and has waited since.
    pub is_repeat: bool,
    pub is_recursive: bool,
}

#[derive(Default)]
pub struct Verifier {
    containers: Rc<Containers>,
    log: Throttle,
}

impl Verifier {
    /// `None` if the request needs no token. A rejection is logged.
    #[inline(never)]
    pub fn admit<'a>(
        &mut self,
        signing: &'a Signing,
        metadata: Option<&'a UriSigning>,
        visit: &SignedRequest<'a>,
    ) -> Result<Option<Box<VerifiedToken<'a>>>, Rejection> {
        if !metadata.map_or(signing.enforce, |metadata| metadata.enforce) {
            return Ok(None);
        }
        let attribute = metadata
            .and_then(|it| it.package_attribute.as_deref())
            .unwrap_or(&signing.attribute);
        let target = visit.uri.target;
        let package = Package::find(
            target,
            attribute,
            signing.accept.contains(&Leniency::PathSegment),
        );
        let bare = package.as_ref().map_or(target.into(), |it| {
            [&target[..it.cut.start], &target[it.cut.end..]].concat()
        });
        let uri = Uri {
            target: &[visit.prefix, &bare].concat(),
            ..visit.uri
        }
        .normalised();
        let check = Check {
            signing,
            metadata,
            visit,
            uri: &uri,
            containers: &self.containers,
        };

        let verdict = match &package {
            // §4.3: the upstream CDN has verified the viewer, and signs what we answer.
            None if visit.is_recursive => return Ok(None),
            _ if is_slippery(&bare) => reject(
                500,
                "the path has a dot segment that servers read differently",
            ),
            Some(package) => check
                .token(package.token, false)
                .map(|claims| (claims, package.token.into())),
            None => check.cookies(attribute),
        };
        let (claims, token) = verdict.inspect_err(|&Rejection { code, reason }| {
            if self.log.allows(visit.now) {
                tracing::info!(
                    host = visit.uri.authority,
                    "s-uri-signing" = code,
                    reason,
                    "a signed URI is refused"
                );
            }
        })?;
        let containers = self.containers.clone();
        Ok(Some(Box::new(VerifiedToken {
            signing,
            attribute,
            containers,
            claims,
            token,
            package,
            uri,
            target: bare,
            now: visit.now,
        })))
    }
}

struct Check<'a> {
    signing: &'a Signing,
    metadata: Option<&'a UriSigning>,
    visit: &'a SignedRequest<'a>,
    /// Without the token, and normalised.
    uri: &'a str,
    containers: &'a Containers,
}

impl Check<'_> {
    /// A browser may hold several for one path, some of them stale.
    fn cookies(
        &self,
        attribute: &str,
    ) -> Result<(Vec<u8>, std::borrow::Cow<'static, str>), Rejection> {
        let (mut verdict, mut tries) = (reject(500, "there is no token"), 0..MAX_COOKIES);
        self.visit.headers.each("cookie", &mut |cookies| {
            for token in package::in_cookies(cookies, attribute) {
                if verdict.is_err() && tries.next().is_some() {
                    verdict = self
                        .token(token, true)
                        .map(|claims| (claims, token.to_owned().into()));
                }
            }
        });
        verdict
    }

    /// Returns the claim set.
    fn token(&self, token: &str, is_cookie: bool) -> Result<Vec<u8>, Rejection> {
        const MALFORMED: Rejection = Rejection {
            code: 500,
            reason: "the token is no signed JWT",
        };
        let whole = self
            .metadata
            .and_then(|it| it.jwt_header.as_ref())
            .filter(|_| token.trim_start_matches('.').matches('.').count() == 1)
            .map(|header| {
                let header = if header.starts_with('{') {
                    BASE64.encode(header.as_bytes())
                } else {
                    header.clone()
                };
                format!("{header}.{}", token.trim_start_matches('.'))
            });
        let (message, signature) = whole
            .as_deref()
            .unwrap_or(token)
            .rsplit_once('.')
            .ok_or(MALFORMED)?;
        let (header, payload) = message.split_once('.').ok_or(MALFORMED)?;
        let decode = |part: &str| BASE64.decode(part.as_bytes()).or(Err(MALFORMED));
        let (header, payload) = (decode(header)?, decode(payload)?);
        let signature = decode(signature).or(reject(400, "the signature is not base64url"))?;
        let (header, claims) = Members::parse(&header)
            .zip(Members::parse(&payload))
            .ok_or(MALFORMED)?;
        self.signature(&header, &claims, message.as_bytes(), &signature)?;
        self.claims(&claims, is_cookie)?;
        drop(claims);
        Ok(payload)
    }

    fn signature(
        &self,
        header: &Members<'_>,
        claims: &Members<'_>,
        message: &[u8],
        signature: &[u8],
    ) -> Result<(), Rejection> {
        // RFC 7515 §4.1.11.
        if header.has("crit") {
            return reject(400, "the header has a critical extension");
        }
        let (algorithm, id, issuer) = (
            header.text("alg").flatten(),
            header.text("kid").flatten(),
            claims.text("iss"),
        );
        let takes_any = id.is_none() && self.signing.accept.contains(&Leniency::NoKeyId);
        let is_named = |key: &&Key| {
            algorithm.as_deref() == Some(key.algorithm.name())
                && (takes_any || key.id.as_deref() == id.as_deref())
        };
        let mut verdict = reject(400, "no key has the token's kid and alg");
        for key in self.signing.keys.keys.iter().filter(is_named) {
            let is_owner = issuer.as_ref().is_none_or(|said| {
                said.as_ref()
                    .is_some_and(|said| key.issuer.as_ref().is_none_or(|owner| owner == said))
            });
            verdict = match key.verifies(message, signature) {
                true if is_owner => return self.issuer(issuer.flatten().as_deref(), key),
                true => reject(401, "the issuer does not own the key"),
                false if verdict.is_err_and(|it| it.code == 401) => verdict,
                false => reject(400, "the signature is wrong"),
            };
        }
        verdict
    }

    fn issuer(&self, said: Option<&str>, key: &Key) -> Result<(), Rejection> {
        let issuer = said.or(key.issuer.as_deref());
        let is_listed = |list: &[String]| {
            list.is_empty() || issuer.is_none_or(|issuer| list.iter().any(|it| it == issuer))
        };
        let is_renewed = key.issuer.as_ref() == Some(&self.signing.issuer);
        if is_renewed
            || (is_listed(&self.signing.issuers)
                && self.metadata.is_none_or(|it| is_listed(&it.issuers)))
        {
            Ok(())
        } else {
            reject(401, "the issuer is not one of those listed")
        }
    }

    fn claims(&self, claims: &Members<'_>, is_cookie: bool) -> Result<(), Rejection> {
        let require = |holds: bool, code, reason| if holds { Ok(()) } else { reject(code, reason) };
        let (
            Signing {
                keys,
                accept,
                audience,
                ..
            },
            now,
        ) = (self.signing, self.visit.now);
        let number = |name, holds: &dyn Fn(f64) -> bool| {
            claims.get(name).is_none_or(|it| it.is_some_and(holds))
        };
        let text = |name, holds: &dyn Fn(&str) -> bool| {
            claims
                .text(name)
                .is_none_or(|it| it.is_some_and(|it| holds(&it)))
        };

        require(
            number("cdniv", &|version| version == 1.0),
            408,
            "the version is not 1",
        )?;
        // No extension is known here, and §2.1.9 forbids listing anything else.
        require(
            !claims.has("cdnicrit"),
            409,
            "a critical claim is not understood",
        )?;
        require(
            number("exp", &|end| (now as f64) < end),
            404,
            "the token has expired",
        )?;
        require(
            number("nbf", &|start| start <= now as f64),
            405,
            "the token is not valid yet",
        )?;
        require(number("iat", &|_| true), 500, "iat is not a number")?;
        let is_ours = |name: &str| audience.iter().any(|ours| ours == name);
        let lists_ours = || {
            claims
                .get::<Vec<String>>("aud")
                .flatten()
                .is_some_and(|all| all.iter().any(|it| is_ours(it)))
        };
        require(
            text("aud", &is_ours) || lists_ours(),
            403,
            "the token is for another audience",
        )?;
        require(
            text("sub", &|jwe| keys.decrypt(jwe) != Err(Undecrypted::Invalid)),
            402,
            "the subject is no valid JWE",
        )?;
        let has_client = |jwe: &str| {
            keys.decrypt(jwe)
                .is_ok_and(|range| is_within(self.visit.client, &range))
        };
        require(
            text("cdniip", &has_client),
            410,
            "the token is for another client, or cdniip cannot be decrypted",
        )?;

        let is_renewal = claims.has("cdniets") == claims.has("cdnistt")
            && number("cdniets", &|seconds| seconds >= 0.0)
            && claims
                .get::<u8>("cdnistt")
                .is_none_or(|transport| matches!(transport, Some(0..=2)))
            && claims.get::<u32>("cdnistd") != Some(None);
        require(
            is_renewal,
            406,
            "the claims for renewal are incomplete or invalid",
        )?;
        let may_be_cookie =
            accept.contains(&Leniency::Cookie) || claims.get("cdnistt") == Some(Some(1));
        require(
            !is_cookie || may_be_cookie,
            500,
            "the token is in a cookie, and not one for renewal",
        )?;

        require(
            claims.has("cdniuc") || accept.contains(&Leniency::NoContainer),
            411,
            "the token has no cdniuc",
        )?;
        require(
            text("cdniuc", &|container| {
                self.containers.holds(container, self.uri)
            }),
            411,
            "the token is for another URI",
        )?;
        // Last, so that a request that fails does not use the token up.
        match claims.text("jti").filter(|_| !self.visit.is_repeat) {
            None => Ok(()),
            Some(None) => reject(407, "jti is not a string"),
            Some(Some(id)) => {
                let expiry = claims
                    .get::<f64>("exp")
                    .flatten()
                    .map_or(now + WITHOUT_EXPIRY, |end| end.ceil() as u64);
                replay::USED.spend((claims.text("iss"), id), self.uri, expiry, now)
            }
        }
    }
}

/// The RFC's own example has brackets, and host bits.
fn is_within(client: IpAddr, range: &[u8]) -> bool {
    let range = parse_prefix(&String::from_utf8_lossy(range).replace(['[', ']'], ""));
    Footprint::from_iter(range)
        .prefixes()
        .iter()
        .any(|prefix| prefix.contains(&client.to_canonical()))
}

const MAX_COOKIES: usize = 4;
/// For how many seconds, at least, the `jti` of a token that never expires is remembered.
const WITHOUT_EXPIRY: u64 = 86_400;
