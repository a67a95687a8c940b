//! Routing one request by the doors' own stages, and noting each step.

use std::cell::RefCell;
use std::collections::HashMap;
use std::fmt;
use std::hash::BuildHasher;
use std::net::IpAddr;
use std::time::{SystemTime, UNIX_EPOCH};

use cdni_policy::ri::{Answer, Answers, Hit, Question, Recall};
use cdni_policy::{
    Context, Decision, PassedOver, Protocol, Refusal, Request, Site, Target, Trace, Unavailable,
};
use serde::Serialize;

use super::viewer::Viewer;
use crate::base::dns_codes::{A, AAAA};
use crate::config::{Dcdn, Denied};
use crate::shard::dns::Resolution;
use crate::shard::routing::{Scratch, Signature, Stripped, TokenCheck, prepare};
use crate::snapshot::Snapshot;

/// What each dCDN has answered, by its name.
pub type Replies = HashMap<String, Result<Answer, Refusal>>;

#[derive(Serialize, Default)]
pub struct Explanation {
    host: String,
    client: String,
    service: Option<String>,
    steps: Vec<Step>,
    /// A URL, a name or addresses.
    answer: Option<String>,
    via: Option<String>,
    scope: Option<String>,
    ttl: Option<u32>,
    refusal: Option<&'static str>,
    notes: Vec<String>,
    /// The RI requests that have no reply yet.
    #[serde(skip)]
    pub unasked: Vec<Unasked>,
}

/// An RI request that the router would send.
pub struct Unasked {
    pub dcdn: String,
    /// The name or URL that the request asks about.
    pub subject: String,
    pub body: Vec<u8>,
}

#[derive(Serialize)]
struct Step {
    kind: &'static str,
    name: String,
    accepted: bool,
    reason: Option<&'static str>,
    why: Option<String>,
    /// The latencies that a `fastest` step went by.
    #[serde(skip_serializing_if = "Option::is_none")]
    latencies: Option<String>,
    scope: String,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    passed_over: Vec<Surrogate>,
    #[serde(skip)]
    is_drawn: bool,
}

/// A surrogate that a pool has passed over.
#[derive(Serialize)]
struct Surrogate {
    surrogate: String,
    /// `down`, `drained` or `full`.
    reason: &'static str,
    /// The share of its requests that a full surrogate sheds.
    #[serde(skip_serializing_if = "Option::is_none")]
    shed: Option<f64>,
}

impl Explanation {
    /// Explains the request of `viewer`. A dCDN that is not in `replies` is taken to decline.
    pub fn new(snapshot: &Snapshot, viewer: &Viewer, replies: &Replies) -> Self {
        let mut this = Self {
            host: viewer.host.to_string(),
            client: viewer.client.addr().to_string(),
            ..Self::default()
        };
        let known = KnownReplies {
            snapshot,
            replies,
            unasked: RefCell::default(),
        };
        let mut request = viewer.request();
        let mut stripped = Stripped::default();
        match &mut request.protocol {
            Protocol::Http(http) => match snapshot.tables.arrive(request.host, http.target) {
                Some(arrival) if arrival.site.by_http => {
                    http.target = arrival.target;
                    let request = match &arrival.host {
                        Some(original) => request.with_host(original.as_str()),
                        None => request,
                    };
                    this.route(&known, arrival.site, &request, &mut stripped);
                }
                _ => this.refuse(Refusal::UnknownHost),
            },
            Protocol::Dns(dns) => {
                let kind = if dns.wants_ipv6 { AAAA } else { A };
                match Resolution::of(snapshot, request.host, kind, &mut stripped.marks) {
                    Resolution::Routed { owner, site, host } => {
                        dns.at_apex = owner.is_apex;
                        this.route(&known, site, &Request { host, ..request }, &mut stripped);
                    }
                    unrouted => this.explain_unrouted(&unrouted),
                }
            }
        }
        this.unasked = known.unasked.take();
        this
    }

    pub fn note(&mut self, note: String) {
        self.notes.push(note);
    }

    fn route(
        &mut self,
        known: &KnownReplies<'_>,
        site: &Site,
        request: &Request<'_>,
        stripped: &mut Stripped<'_>,
    ) {
        self.service = Some(known.snapshot.config.site_name(site.tag));
        let mut unmarked = String::new();
        let mut target = String::new();
        let mut scratch = Scratch::default();
        let steps = RefCell::new(Vec::new());
        let trace = |trace: Trace<'_>| steps.borrow_mut().push(Step::new(trace, known));
        let mut context = Context::default();
        context.answers = Some(known);
        context.trace = Some(&trace);
        // The same question gets the same explanation, and other clients show other draws.
        context.draw = Some(foldhash::quality::FixedState::default().hash_one(request.sender));
        context.unix_time = SystemTime::now()
            .duration_since(UNIX_EPOCH)
            .unwrap_or_default()
            .as_secs();

        let mut changed = None;
        let prepared = prepare(
            known.snapshot,
            site,
            request,
            stripped,
            TokenCheck::AssumeValid,
            &mut unmarked,
            &mut scratch,
            &mut changed,
        );
        if prepared.signature != Signature::NotNeeded {
            self.note("the URL must be signed, which is not checked here".into());
        }
        match prepared.decide(&context, 1, &mut String::new()) {
            Decision::Redirect(mut redirect) => {
                prepared.finish(&mut redirect, &mut target);
                self.answer = Some(describe(&redirect.target, request));
                self.via = Some(redirect.via.into());
                self.scope = Some(redirect.scope.network.to_string());
                self.ttl = Some(redirect.ttl);
            }
            Decision::Refuse(refusal) => {
                self.refuse(refusal);
                if refusal == Refusal::Denied {
                    self.note_denied_target(&known.snapshot.settings(site).denied, request);
                }
            }
            Decision::Ask(_) => self.refuse(Refusal::DownstreamFailed),
        }
        self.steps = steps.take();
        if self.steps.iter().any(|step| step.is_drawn) {
            self.note(
                "each answer is drawn by weight, so a query may get other surrogates of the pool"
                    .into(),
            );
        }
        let by_dns = matches!(request.protocol, Protocol::Dns(_));
        let is_stranded = self.refusal.is_some_and(|it| it != Refusal::Denied.name());
        if is_stranded && site.has_ambiguous_fallback(by_dns) {
            self.note("the viewer's original host is not known and the hosts' fallback targets differ, so none is used".into());
        }
    }

    /// Notes where a denied client is sent.
    fn note_denied_target(&mut self, denied: &Denied, request: &Request<'_>) {
        let target = match request.protocol {
            Protocol::Http(_) => denied.url.as_ref().map(|url| url.value.clone()),
            Protocol::Dns(dns) => Some(match denied.alias() {
                Some(alias) if !dns.at_apex => alias.into(),
                _ => {
                    let addresses = denied.addresses(dns.wants_ipv6).iter().copied().collect();
                    describe(&Target::Addresses(addresses), request)
                }
            }),
        };
        if let Some(target) = target {
            self.note(format!("a denied client is sent to {target}"));
        }
    }

    fn explain_unrouted(&mut self, resolution: &Resolution<'_>) {
        let (refusal, note) = match resolution {
            Resolution::Foreign => (
                Refusal::UnknownHost,
                "the name is in no [[zone]], so DNS gets REFUSED",
            ),
            Resolution::Delegated(_) => (
                Refusal::UnknownHost,
                "the name is delegated, so DNS gets a referral",
            ),
            Resolution::Missing(_) => (
                Refusal::UnknownHost,
                "the name does not exist, so DNS gets NXDOMAIN",
            ),
            Resolution::ToRouter { .. } => (
                Refusal::RedirectionProtocol,
                "the name is routed by HTTP, so DNS gets this router's addresses",
            ),
            Resolution::Surrogate { .. } => (
                Refusal::UnknownHost,
                "surrogate-host makes the name, so DNS gets that surrogate's addresses or host",
            ),
            Resolution::Static(_) | Resolution::Routed { .. } => (
                Refusal::UnknownHost,
                "the name is not routed, so DNS gets the zone's own records",
            ),
        };
        self.refuse(refusal);
        self.note(note.into());
    }

    fn refuse(&mut self, refusal: Refusal) {
        self.refusal = Some(refusal.name());
    }
}

/// Returns a target as the viewer gets it. Of addresses, a query gets those of one family.
fn describe(target: &Target<'_>, request: &Request<'_>) -> String {
    match target {
        Target::Location(location) => location.to_string(),
        Target::Alias(alias) => (*alias).into(),
        Target::Addresses(addresses) => {
            let wants_ipv6 = matches!(request.protocol, Protocol::Dns(dns) if dns.wants_ipv6);
            let family = addresses
                .iter()
                .filter(|address| address.is_ipv6() == wants_ipv6);
            family.map(IpAddr::to_string).collect::<Vec<_>>().join(" ")
        }
    }
}

impl Step {
    fn new(trace: Trace<'_>, known: &KnownReplies<'_>) -> Self {
        let mut step = Self {
            kind: trace.kind,
            name: trace.name.into(),
            accepted: trace.refusal.is_none(),
            reason: trace.refusal.map(Refusal::name),
            why: trace.refusal.map(|refusal| match trace.detail {
                "" => refusal.describe().into(),
                detail => format!("{} ({detail})", refusal.describe()),
            }),
            latencies: None,
            scope: trace.scope.network.to_string(),
            passed_over: trace.passed_over.iter().map(Surrogate::new).collect(),
            is_drawn: trace.is_drawn,
        };
        if trace.kind == "fastest" {
            step.why = trace.refusal.map(|refusal| refusal.describe().into());
            step.latencies = Some(trace.detail.into());
        }
        if !step.accepted
            && known
                .unasked
                .borrow()
                .iter()
                .any(|request| request.dcdn == trace.name)
        {
            step.reason = Some("not-asked");
            step.why = Some("it would be asked over the RI, and is taken to decline".into());
        }
        let is_stale = |dcdn: &Dcdn| {
            dcdn.name == trace.name && dcdn.outage.load().as_ref().is_some_and(|it| it.is_stale)
        };
        if trace.kind == "dcdn" && known.snapshot.config.dcdns.iter().any(is_stale) {
            step.why = step
                .why
                .and(Some("its advertisement is older than max-stale".into()));
        }
        step
    }

    fn title(&self) -> String {
        format!("{} {}", self.kind, self.name)
    }
}

impl Surrogate {
    fn new(passed_over: &PassedOver<'_>) -> Self {
        let is_full = passed_over.reason == Unavailable::Full;
        Self {
            surrogate: passed_over.host.into(),
            reason: passed_over.reason.name(),
            shed: is_full.then(|| ((1.0 - passed_over.admitted) * 1e3).round() / 1e3),
        }
    }
}

/// Stands in for a shard's scope cache, and notes what it does not know.
struct KnownReplies<'a> {
    snapshot: &'a Snapshot,
    replies: &'a Replies,
    unasked: RefCell<Vec<Unasked>>,
}

impl Answers for KnownReplies<'_> {
    fn recall(&self, question: &Question<'_>) -> Recall<'_> {
        match self.replies.get(question.to()) {
            Some(Ok(answer)) => Recall::Answered(Hit::fresh(answer, question.client())),
            Some(Err(refusal)) => Recall::Declined(*refusal),
            None => {
                let mut body = Vec::new();
                question.write(self.snapshot.tables.provider_id(), &mut body);
                self.unasked.borrow_mut().push(Unasked {
                    dcdn: question.to().into(),
                    subject: question.subject(),
                    body,
                });
                Recall::Declined(Refusal::DownstreamFailed)
            }
        }
    }
}

impl fmt::Display for Explanation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} for {}", self.host, self.client)?;
        if let Some(service) = &self.service {
            write!(f, ", by the route of {service}")?;
        }
        let width = self
            .steps
            .iter()
            .map(|step| step.title().chars().count())
            .max()
            .unwrap_or(0);
        for step in &self.steps {
            write!(f, "\n  {:width$}  ", step.title())?;
            match &step.why {
                Some(why) => write!(f, "declines: {why}")?,
                None => f.write_str("accepts")?,
            }
            if let Some(latencies) = &step.latencies {
                write!(f, " ({latencies})")?;
            }
            for it in &step.passed_over {
                write!(f, "\n    passed over {}: {}", it.surrogate, it.reason)?;
                if let Some(shed) = it.shed {
                    write!(f, ", sheds {:.0}%", shed * 100.0)?;
                }
            }
        }
        match (&self.answer, &self.scope, self.ttl) {
            (Some(answer), Some(scope), Some(ttl)) => {
                let answer = if answer.is_empty() {
                    "no records"
                } else {
                    answer
                };
                write!(f, "\nanswer: {answer}\nscope:  {scope}, for {ttl} s")?;
            }
            _ => write!(f, "\nrefused: {}", self.refusal.unwrap_or_default())?,
        }
        for note in &self.notes {
            write!(f, "\nnote: {note}")?;
        }
        Ok(())
    }
}
