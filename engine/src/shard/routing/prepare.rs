//! The three stages of routing that the doors and `explain` share: prepare, decide and finish.

use std::cell::RefCell;

use arrayvec::ArrayVec;
use cdni_policy::mi::UriSigning;
use cdni_policy::{
    Context, Decision, HostKey, HttpRequest, Location, Marks, Protocol, Redirect, Refusal, Request,
    Scheme, Site, Target, Uri, decide_several,
};

use crate::config::surrogate_host::SurrogateHost;
use crate::signing::{SignedRequest, VerifiedToken, Verifier};
use crate::snapshot::Snapshot;

/// What a door has taken off a request to find its site.
#[derive(Default)]
pub struct Stripped<'a> {
    pub marks: Marks,
    /// The authority that an HTTP viewer really asked for.
    pub authority: Option<&'a str>,
    /// What a redirect had put before the original path.
    pub path_prefix: &'a str,
}

/// How the token of a request that must be signed is checked.
#[derive(Clone, Copy)]
pub enum TokenCheck<'a> {
    Verify {
        verifier: &'a RefCell<Verifier>,
        unix_time: u64,
        /// Whether the request has been here before it was parked, and so is no replay.
        is_repeat: bool,
    },
    /// The request is taken to have a valid token. `explain` must not use up a real one.
    AssumeValid,
}

/// Room for what a prepared request borrows.
#[derive(Default)]
pub struct Scratch<'a> {
    cdn_path: ArrayVec<&'a str, { Marks::MAX_COUNT as usize }>,
    token: Option<Box<VerifiedToken<'a>>>,
}

/// A request without its loop marks and token, ready to be decided.
pub struct Prepared<'a> {
    pub site: &'a Site,
    pub request: &'a Request<'a>,
    pub token: Option<&'a VerifiedToken<'a>>,
    pub signature: Signature,
    surrogate_host: Option<&'a SurrogateHost>,
}

/// What the check of a request's token has found.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Signature {
    NotNeeded,
    Valid,
    Invalid,
}

/// Takes the loop marks and the token off `request`, and settles the scheme that it must go on by.
///
/// Most requests need none of that, and are borrowed as they are. The others are put in `changed`.
#[inline(always)] // Each door then keeps only the part for its protocol.
#[expect(
    clippy::too_many_arguments,
    reason = "the buffers are borrowed for different lifetimes"
)]
pub fn prepare<'a: 's, 's>(
    snapshot: &'a Snapshot,
    site: &'a Site,
    request: &'s Request<'a>,
    stripped: &'a mut Stripped<'_>,
    check: TokenCheck<'_>,
    unmarked: &'a mut String,
    scratch: &'s mut Scratch<'a>,
    changed: &'s mut Option<Request<'s>>,
) -> Prepared<'s> {
    let settings = snapshot.settings(site);
    let mut target = "";
    let mut is_ready = true;
    if let Protocol::Http(http) = &request.protocol {
        target = stripped.marks.take_query(http.target, unmarked);
        is_ready = target.len() == http.target.len()
            && settings.signing.is_none()
            && !settings.response.https_only
            && !http.https_only;
    }
    let stripped = &*stripped;
    if is_ready && stripped.marks.is_empty() {
        return Prepared {
            site,
            request,
            token: None,
            signature: Signature::NotNeeded,
            surrogate_host: settings.surrogate_host.as_ref().map(|it| &it.value),
        };
    }
    let mut request = *request;
    if let Protocol::Http(http) = &mut request.protocol {
        http.target = target;
    }
    rewrite(snapshot, site, request, stripped, check, scratch, changed)
}

/// Prepares a request that has loop marks, or whose site signs or demands HTTPS.
#[inline(never)]
fn rewrite<'a: 's, 's>(
    snapshot: &'a Snapshot,
    site: &'a Site,
    request: Request<'a>,
    stripped: &'a Stripped<'_>,
    check: TokenCheck<'_>,
    scratch: &'s mut Scratch<'a>,
    changed: &'s mut Option<Request<'s>>,
) -> Prepared<'s> {
    let settings = snapshot.settings(site);
    let mut signature = Signature::NotNeeded;
    if let Protocol::Http(http) = request.protocol
        && let Some(signing) = &settings.signing
        && !site.is_acquisition
    {
        let rule = signing_rule(site, &request, http);
        match check {
            TokenCheck::AssumeValid if rule.map_or(signing.enforce, |rule| rule.enforce) => {
                signature = Signature::Valid
            }
            TokenCheck::AssumeValid => {}
            TokenCheck::Verify {
                verifier,
                unix_time,
                is_repeat,
            } => {
                let signed = SignedRequest {
                    uri: Uri {
                        scheme: http.scheme,
                        authority: stripped.authority.unwrap_or(http.authority),
                        target: http.target,
                    },
                    prefix: stripped.path_prefix,
                    headers: http.headers,
                    client: request.sender,
                    now: unix_time,
                    is_repeat,
                    is_recursive: request.chain.is_recursive,
                };
                match verifier.borrow_mut().admit(signing, rule, &signed) {
                    Ok(None) => {}
                    Ok(token) => {
                        scratch.token = token;
                        signature = Signature::Valid;
                    }
                    Err(_) => signature = Signature::Invalid,
                }
            }
        }
    }

    let mut request: Request<'s> = request;
    if !stripped.marks.is_empty() {
        if !request.chain.is_recursive {
            scratch.cdn_path.extend(stripped.marks.ids());
            request.chain.cdn_path = &scratch.cdn_path;
        }
        request.chain = stripped
            .marks
            .limit(request.chain, snapshot.tables.provider_id());
    }
    let token = scratch.token.as_deref();
    if let Protocol::Http(http) = &mut request.protocol {
        if let Some(token) = token {
            http.target = token.target();
        }
        // RFC 9246 §1.3: a token that came by HTTPS must go on by it.
        http.https_only = settings.response.https_only
            || (signature == Signature::Valid && http.scheme == Scheme::Https);
        if http.https_only {
            http.scheme = Scheme::Https;
        }
    }
    Prepared {
        site,
        request: changed.insert(request),
        token,
        signature,
        surrogate_host: settings.surrogate_host.as_ref().map(|it| &it.value),
    }
}

impl<'a> Prepared<'a> {
    /// Walks the route. With `locations` above 1, it appends the URLs of later steps to `further`, each after a space.
    #[inline]
    pub fn decide(
        &self,
        context: &Context<'a>,
        locations: usize,
        further: &mut String,
    ) -> Decision<'a> {
        if self.signature == Signature::Invalid {
            return Decision::Refuse(Refusal::Unsigned);
        }
        decide_several(
            self.site,
            self.request,
            context,
            locations,
            &mut |redirect| {
                further.push(' ');
                self.write_target(redirect, further);
            },
        )
    }

    /// Gives the target of `redirect` the site's name for the surrogate, the token and the loop
    /// marks. The target then lies in `buffer`.
    #[inline]
    pub fn finish(&self, redirect: &mut Redirect<'a>, buffer: &'a mut String) {
        if redirect.marks.is_none() && self.token.is_none() && self.surrogate_host.is_none() {
            return;
        }
        buffer.clear();
        self.write_target(redirect, buffer);
        match &mut redirect.target {
            Target::Location(location) => *location = Location::whole(buffer),
            Target::Alias(alias) => *alias = buffer,
            Target::Addresses(_) => {}
        }
        // A token is for one viewer, and may be good only once.
        if self.token.is_some() {
            redirect.max_age = 0;
        }
    }

    /// Appends the target with its token and its marks. The token does not cover the marks.
    fn write_target(&self, redirect: &Redirect<'_>, out: &mut String) {
        let start = out.len();
        let name = self.surrogate_name(redirect);
        match &redirect.target {
            Target::Location(location) => {
                for part in location.parts() {
                    out.push_str(part);
                }
                if let Some(name) = &name {
                    replace_host(out, start, name.as_str());
                }
                if let Some(token) = self.token {
                    token.sign(out, start);
                }
                if let Some(marks) = &redirect.marks {
                    marks.write_query(out, start);
                }
            }
            Target::Alias(alias) => {
                if let Some(marks) = &redirect.marks {
                    marks.write_labels(out);
                }
                out.push_str(name.as_ref().map_or(alias, HostKey::as_str));
            }
            Target::Addresses(_) => {}
        }
    }

    /// Returns the site's name for the surrogate that `redirect` leads to. If the host that was
    /// asked for makes it too long, there is none, and the surrogate's own host stays.
    fn surrogate_name(&self, redirect: &Redirect<'_>) -> Option<HostKey> {
        self.surrogate_host?
            .fill(redirect.surrogate?, self.request.host)
    }
}

/// Puts `host` in place of that of the URL which begins at `start`. The port stays.
fn replace_host(out: &mut String, start: usize, host: &str) {
    let Some((scheme, rest)) = out[start..].split_once("://") else {
        return;
    };
    let length = if rest.starts_with('[') {
        rest.find(']').map(|end| end + 1)
    } else {
        rest.find([':', '/'])
    };
    let from = start + scheme.len() + "://".len();
    let to = from + length.unwrap_or(rest.len());
    out.replace_range(from..to, host);
}

/// Returns what the metadata says of signing for this request.
///
/// A token in the path must not hide that path from the pattern that demands one.
fn signing_rule<'a>(
    site: &'a Site,
    request: &Request<'_>,
    http: HttpRequest<'_>,
) -> Option<&'a UriSigning> {
    let rule = site.uri_signing(request);
    let path = http.target.split('?').next().unwrap_or_default();
    if rule.is_some_and(|rule| rule.enforce) || !path.contains(';') {
        return rule;
    }
    let segments: Vec<_> = path
        .split('/')
        .filter_map(|segment| segment.split(';').next())
        .collect();
    let protocol = Protocol::Http(HttpRequest {
        target: &segments.join("/"),
        ..http
    });
    let bare_rule = site.uri_signing(&Request {
        protocol,
        ..*request
    });
    bare_rule.filter(|rule| rule.enforce).or(rule)
}
