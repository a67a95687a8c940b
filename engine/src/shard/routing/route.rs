//! Routing one request.

use std::cell::RefCell;

use arrayvec::ArrayVec;
use cdni_policy::mi::UriSigning;
use cdni_policy::ri::{Answers, Question, Recall};
use cdni_policy::{
    Context, Decision, HttpRequest, Location, Marks, Protocol, Redirect, Refusal, Request, Scheme,
    Site, Target, Uri, decide_several,
};

use super::rates::Rates;
use crate::shard::delegation::{Delegation, History};
use crate::shard::meter::Meter;
use crate::shard::request::Pending;
use crate::signing::{SignedRequest, VerifiedToken, Verifier};
use crate::snapshot::Snapshot;

/// All that one request is answered from.
#[derive(Clone, Copy)]
pub struct Routing<'a> {
    pub snapshot: &'a Snapshot,
    pub delegation: &'a Delegation,
    pub state: &'a RoutingState,
    /// `None` the first time that the request comes through its door.
    pub history: Option<&'a History>,
}

/// What a shard works with while it routes, whichever door a request came through.
#[derive(Default)]
pub struct RoutingState {
    pub meter: Meter,
    pub rates: Rates,
    /// What the DNS probe answers.
    pub is_ready: bool,
    texts: RefCell<Texts>,
    verifier: RefCell<Verifier>,
}

#[derive(Default)]
struct Texts {
    unmarked: String,
    target: String,
    further: String,
}

/// What a door has taken off a request to find its site.
#[derive(Default)]
pub struct Stripped<'a> {
    pub marks: Marks,
    /// The authority, and the front of the path, that an HTTP viewer really asked for.
    pub front: Option<(&'a str, &'a str)>,
}

/// A redirect as it goes out.
pub struct Routed<'a> {
    pub redirect: &'a Redirect<'a>,
    /// For `M-Location`: the further URLs, each after a space, and how many CDNs the viewer has passed.
    pub further: Option<(&'a str, usize)>,
    pub cookie: Option<&'a str>,
    pub is_signed: bool,
}

impl Routing<'_> {
    /// Gives the outcome to `render`.
    #[inline]
    pub fn route<T>(
        &self,
        site: &Site,
        request: &Request<'_>,
        stripped: &mut Stripped<'_>,
        render: impl FnOnce(Result<Routed<'_>, Refusal>) -> T,
    ) -> Result<T, Pending> {
        let Texts {
            unmarked,
            target,
            further,
        } = &mut *self.state.texts.borrow_mut();
        let (mut request, marks, settings) =
            (*request, &mut stripped.marks, self.snapshot.settings(site));
        if let Protocol::Http(http) = &mut request.protocol {
            http.target = marks.take_query(http.target, unmarked);
        }
        let mut passed = ArrayVec::<_, { Marks::MAX_COUNT as usize }>::new();
        if !marks.is_empty() {
            if !request.chain.is_recursive {
                passed.extend(marks.ids());
                request.chain.cdn_path = &passed;
            }
            request.chain = marks.limit(request.chain, self.snapshot.tables.provider_id());
        }

        let pass = match (&settings.signing, request.protocol) {
            (Some(signing), Protocol::Http(http)) if !site.is_acquisition => {
                let (authority, prefix) = stripped.front.unwrap_or((http.authority, ""));
                let visit = SignedRequest {
                    uri: Uri {
                        scheme: http.scheme,
                        authority,
                        target: http.target,
                    },
                    prefix,
                    headers: http.headers,
                    client: request.sender,
                    now: self.delegation.unix_time,
                    is_repeat: self.history.is_some(),
                    is_recursive: request.chain.is_recursive,
                };
                match self.state.verifier.borrow_mut().admit(
                    signing,
                    signing_rule(site, &request, http),
                    &visit,
                ) {
                    Ok(pass) => pass,
                    Err(_) => {
                        return Ok(render(Err(self.refused(site, &request, Refusal::Unsigned))));
                    }
                }
            }
            _ => None,
        };
        if let (Some(pass), Protocol::Http(http)) = (&pass, request.protocol) {
            request.protocol = Protocol::Http(HttpRequest {
                target: pass.target(),
                ..http
            });
        }

        if let Protocol::Http(http) = &mut request.protocol {
            // RFC 9246 §1.3: a token that came by HTTPS must go on by it.
            http.https_only =
                settings.response.https_only || (pass.is_some() && http.scheme == Scheme::Https);
            http.scheme = if http.https_only {
                Scheme::Https
            } else {
                http.scheme
            };
        }

        let is_viewer =
            matches!(request.protocol, Protocol::Http(_)) && !request.chain.is_recursive;
        let most = if is_viewer { settings.locations } else { 1 };
        let mut context = Context::default();
        context.answers = Some(self);
        context.unix_time = self.delegation.unix_time;
        further.clear();
        let mut add = |redirect: &Redirect<'_>| {
            further.push(' ');
            write_target(redirect, pass.as_deref(), further);
        };
        let mut redirect = match decide_several(site, &request, &context, most, &mut add) {
            Decision::Redirect(redirect) => redirect,
            Decision::Refuse(refusal) => {
                return Ok(render(Err(self.refused(site, &request, refusal))));
            }
            Decision::Ask(questions) => {
                questions.iter().for_each(|question| {
                    self.delegation.need(self.snapshot, question, self.history)
                });
                return Err(Pending);
            }
        };
        let server = match &redirect.target {
            Target::Location(location) => location.parts()[2],
            Target::Alias(alias) => alias,
            Target::Addresses(_) => "",
        };
        self.record(
            site,
            &request,
            (redirect.via, server),
            if redirect.is_last_resort {
                "last-resort"
            } else {
                "redirected"
            },
        );
        if redirect.marks.is_some() || pass.is_some() {
            target.clear();
            write_target(&redirect, pass.as_deref(), target);
            match &mut redirect.target {
                Target::Location(location) => *location = Location::whole(target),
                Target::Alias(alias) => *alias = target,
                Target::Addresses(_) => {}
            }
            // A token is for one viewer, and may be good only once.
            redirect.max_age = if pass.is_some() { 0 } else { redirect.max_age };
        }
        let passed = request
            .chain
            .cdn_path
            .len()
            .max(self.snapshot.is_upstream(site).into());
        let cookie = pass.as_ref().and_then(|pass| pass.cookie());
        Ok(render(Ok(Routed {
            redirect: &redirect,
            further: (most > 1).then_some((further, passed)),
            cookie: cookie.as_deref(),
            is_signed: pass.is_some(),
        })))
    }
}

/// A token in the path must not hide that path from the pattern that demands one.
fn signing_rule<'a>(
    site: &'a Site,
    request: &Request<'_>,
    http: HttpRequest<'_>,
) -> Option<&'a UriSigning> {
    let (rule, path) = (
        site.uri_signing(request),
        http.target.split('?').next().unwrap_or_default(),
    );
    if rule.is_some_and(|rule| rule.enforce) || !path.contains(';') {
        return rule;
    }
    let bare: Vec<_> = path
        .split('/')
        .filter_map(|segment| segment.split(';').next())
        .collect();
    let protocol = Protocol::Http(HttpRequest {
        target: &bare.join("/"),
        ..http
    });
    site.uri_signing(&Request {
        protocol,
        ..*request
    })
    .filter(|rule| rule.enforce)
    .or(rule)
}

/// Appends the target with its token and its marks. The token does not cover the marks.
pub fn write_target(redirect: &Redirect<'_>, pass: Option<&VerifiedToken<'_>>, out: &mut String) {
    let start = out.len();
    match &redirect.target {
        Target::Location(location) => {
            location.parts().iter().for_each(|part| out.push_str(part));
            pass.iter().for_each(|pass| pass.sign(out, start));
            redirect
                .marks
                .iter()
                .for_each(|marks| marks.write_query(out, start));
        }
        Target::Alias(alias) => {
            redirect
                .marks
                .iter()
                .for_each(|marks| marks.write_labels(out));
            out.push_str(alias);
        }
        Target::Addresses(_) => {}
    }
}

impl Answers for Routing<'_> {
    fn recall(&self, question: &Question<'_>) -> Recall<'_> {
        self.delegation
            .recall(self.snapshot, question, self.history)
    }
}
