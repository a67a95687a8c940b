//! Checking a token: its signature first, then each claim (RFC 9246 §2.1).

use std::net::IpAddr;
use std::rc::Rc;

use cdni_policy::mi::UriSigning;
use cdni_policy::{Footprint, Headers, Uri, parse_prefix};

use super::claims::{COOKIE_TRANSPORT, Members};
use super::container::{Containers, has_ambiguous_dot_segment};
use super::issue::VerifiedToken;
use super::keys::{DecryptError, Key};
use super::package::{self, Package};
use super::{BASE64, Leniency, Rejection, Signing, reject, replay};
use crate::base::throttle::Throttle;

/// A request, as far as signing is concerned.
pub struct SignedRequest<'a> {
    /// The request's URI, with the target that is routed.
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

/// A shard's verifier of tokens.
#[derive(Default)]
pub struct Verifier {
    containers: Rc<Containers>,
    log: Throttle,
}

impl Verifier {
    /// Verifies the request's token, and returns `None` if the request needs none. Rejections are
    /// logged, at a limited rate.
    #[inline(never)]
    pub fn admit<'a>(
        &mut self,
        signing: &'a Signing,
        metadata: Option<&'a UriSigning>,
        request: &SignedRequest<'a>,
    ) -> Result<Option<Box<VerifiedToken<'a>>>, Rejection> {
        if !metadata.map_or(signing.enforce, |metadata| metadata.enforce) {
            return Ok(None);
        }
        let attribute = metadata
            .and_then(|it| it.package_attribute.as_deref())
            .unwrap_or(&signing.attribute);
        let target = request.uri.target;
        let package = Package::find(
            target,
            attribute,
            signing.accept.contains(&Leniency::PathSegment),
        );
        let bare = package.as_ref().map_or(target.into(), |it| {
            [&target[..it.cut.start], &target[it.cut.end..]].concat()
        });
        let uri = Uri {
            target: &[request.prefix, &bare].concat(),
            ..request.uri
        }
        .normalised();
        let check = TokenCheck {
            signing,
            metadata,
            request,
            uri: &uri,
            containers: &self.containers,
        };

        let result = match &package {
            // §4.3: the upstream CDN has verified the viewer, and signs what we answer.
            None if request.is_recursive => return Ok(None),
            _ if has_ambiguous_dot_segment(&bare) => reject(
                500,
                "the path has a dot segment that servers read differently",
            ),
            Some(package) => check
                .verify_token(package.token, false)
                .map(|claims| (claims, package.token.into())),
            None => check.verify_cookies(attribute),
        };
        let (claims, token) = result.inspect_err(|&Rejection { code, reason }| {
            if self.log.allows(request.now) {
                tracing::info!(
                    host = request.uri.authority,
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
            now: request.now,
        })))
    }
}

/// What the tokens of one request are checked against.
struct TokenCheck<'a> {
    signing: &'a Signing,
    metadata: Option<&'a UriSigning>,
    request: &'a SignedRequest<'a>,
    /// The request's URI without the token, normalised.
    uri: &'a str,
    containers: &'a Containers,
}

impl TokenCheck<'_> {
    /// Returns the claim set and the text of the first valid token in the cookies. A browser may
    /// hold several for one path, some of them stale.
    fn verify_cookies(
        &self,
        attribute: &str,
    ) -> Result<(Vec<u8>, std::borrow::Cow<'static, str>), Rejection> {
        let mut result = reject(500, "there is no token");
        let mut tries = 0..MAX_COOKIES;
        self.request.headers.each("cookie", &mut |cookies| {
            for token in package::in_cookies(cookies, attribute) {
                if result.is_err() && tries.next().is_some() {
                    result = self
                        .verify_token(token, true)
                        .map(|claims| (claims, token.to_owned().into()));
                }
            }
        });
        result
    }

    /// Verifies one token, and returns its claim set.
    fn verify_token(&self, token: &str, is_cookie: bool) -> Result<Vec<u8>, Rejection> {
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
        let header = decode(header)?;
        let payload = decode(payload)?;
        let signature = decode(signature).or(reject(400, "the signature is not base64url"))?;
        let header = Members::parse(&header).ok_or(MALFORMED)?;
        let claims = Members::parse(&payload).ok_or(MALFORMED)?;
        self.check_signature(&header, &claims, message.as_bytes(), &signature)?;
        self.check_claims(&claims, is_cookie)?;
        drop(claims);
        Ok(payload)
    }

    fn check_signature(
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
        let algorithm = header.text("alg").flatten();
        let id = header.text("kid").flatten();
        let issuer = claims.text("iss");
        let takes_any = id.is_none() && self.signing.accept.contains(&Leniency::NoKeyId);
        let is_named = |key: &&Key| {
            algorithm.as_deref() == Some(key.algorithm.name())
                && (takes_any || key.id.as_deref() == id.as_deref())
        };
        let mut result = reject(400, "no key has the token's kid and alg");
        for key in self.signing.keys.keys.iter().filter(is_named) {
            let is_owner = issuer.as_ref().is_none_or(|claimed| {
                claimed
                    .as_ref()
                    .is_some_and(|claimed| key.issuer.as_ref().is_none_or(|owner| owner == claimed))
            });
            result = match key.verifies(message, signature) {
                true if is_owner => return self.check_issuer(issuer.flatten().as_deref(), key),
                true => reject(401, "the issuer does not own the key"),
                false if result.is_err_and(|it| it.code == 401) => result,
                false => reject(400, "the signature is wrong"),
            };
        }
        result
    }

    fn check_issuer(&self, claimed: Option<&str>, key: &Key) -> Result<(), Rejection> {
        let issuer = claimed.or(key.issuer.as_deref());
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

    fn check_claims(&self, claims: &Members<'_>, is_cookie: bool) -> Result<(), Rejection> {
        let require = |holds: bool, code, reason| if holds { Ok(()) } else { reject(code, reason) };
        let Signing {
            keys,
            accept,
            audience,
            ..
        } = self.signing;
        let now = self.request.now;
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
            text("sub", &|jwe| {
                keys.decrypt(jwe) != Err(DecryptError::Invalid)
            }),
            402,
            "the subject is no valid JWE",
        )?;
        let has_client = |jwe: &str| {
            keys.decrypt(jwe)
                .is_ok_and(|range| is_within(self.request.client, &range))
        };
        require(
            text("cdniip", &has_client),
            410,
            "the token is for another client, or cdniip cannot be decrypted",
        )?;

        let is_renewal_valid = claims.has("cdniets") == claims.has("cdnistt")
            && number("cdniets", &|seconds| seconds >= 0.0)
            && claims
                .get::<u8>("cdnistt")
                .is_none_or(|transport| matches!(transport, Some(0..=2)))
            && claims.get::<u32>("cdnistd") != Some(None);
        require(
            is_renewal_valid,
            406,
            "the claims for renewal are incomplete or invalid",
        )?;
        let may_be_cookie = accept.contains(&Leniency::Cookie)
            || claims.get("cdnistt") == Some(Some(COOKIE_TRANSPORT));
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
                self.containers.matches(container, self.uri)
            }),
            411,
            "the token is for another URI",
        )?;
        // Last, so that a request that fails does not use the token up.
        match claims.text("jti").filter(|_| !self.request.is_repeat) {
            None => Ok(()),
            Some(None) => reject(407, "jti is not a string"),
            Some(Some(id)) => {
                let expiry = claims
                    .get::<f64>("exp")
                    .flatten()
                    .map_or(now + DEFAULT_JTI_LIFETIME, |end| end.ceil() as u64);
                replay::USED.spend((claims.text("iss"), id), self.uri, expiry, now)
            }
        }
    }
}

/// Whether `client` lies in the decrypted `cdniip`. That may have brackets and host bits, as the
/// RFC's own example does.
fn is_within(client: IpAddr, range: &[u8]) -> bool {
    let range = parse_prefix(&String::from_utf8_lossy(range).replace(['[', ']'], ""));
    Footprint::from_iter(range)
        .prefixes()
        .iter()
        .any(|prefix| prefix.contains(&client.to_canonical()))
}

const MAX_COOKIES: usize = 4;
/// For how many seconds, at least, the `jti` of a token that never expires is remembered.
const DEFAULT_JTI_LIFETIME: u64 = 86_400;
