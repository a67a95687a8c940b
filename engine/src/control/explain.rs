//! A decision step by step, for the command and for the admin listener.

use std::cell::RefCell;
use std::collections::HashMap;
use std::fmt;
use std::time::{SystemTime, UNIX_EPOCH};

use cdni_policy::ri::{Answer, Answers, Hit, Question, Recall};
use cdni_policy::{
    Chain, Context, Decision, DnsRequest, Host, HttpRequest, Marks, Protocol, Refusal, Request,
    Scheme, Target, Trace, decide, parse_prefix,
};
use ipnet::IpNet;
use serde::Serialize;

use crate::snapshot::Snapshot;

/// A viewer's request, as the operator gives it.
#[derive(clap::Args)]
pub struct Viewer {
    /// The host that the viewer asks for
    #[arg(long)]
    pub host: Host,
    /// The viewer's address; with --dns, it may be a subnet
    #[arg(long, value_name = "IP", value_parser = parse_prefix)]
    pub client: IpNet,
    /// Ask by DNS instead of HTTP
    #[arg(long)]
    pub dns: bool,
    /// The path and query
    #[arg(long, default_value = "/", value_parser = crate::base::url::path)]
    pub path: String,
    /// Ask by HTTPS
    #[arg(long, conflicts_with = "dns")]
    pub https: bool,
}

impl Viewer {
    pub fn from_query(query: &HashMap<String, String>) -> Result<Self, String> {
        let text = |name| {
            query
                .get(name)
                .map(|text| text.trim())
                .filter(|text| !text.is_empty())
        };
        let required =
            |name| text(name).ok_or("ask like /explain?host=video.example.com&client=198.51.100.7");
        let flag = |name| {
            query
                .get(name)
                .is_some_and(|value| !["0", "false"].contains(&value.as_str()))
        };
        Ok(Self {
            host: required("host")?
                .parse()
                .map_err(|error| format!("host: {error}"))?,
            client: parse_prefix(required("client")?)
                .map_err(|error| format!("client: {error}"))?,
            path: crate::base::url::path(text("path").unwrap_or("/"))
                .map_err(|error| format!("path: {error}"))?,
            dns: flag("dns"),
            https: flag("https"),
        })
    }

    pub fn request(&self) -> Request<'_> {
        let (host, sender) = (self.host.as_str(), self.client.addr());
        let protocol = match self.dns {
            true => Protocol::Dns(DnsRequest {
                subnet: Some(self.client.trunc()),
                wants_ipv6: sender.is_ipv6(),
                ..DnsRequest::default()
            }),
            false => Protocol::Http(HttpRequest::get(
                if self.https {
                    Scheme::Https
                } else {
                    Scheme::Http
                },
                host,
                &self.path,
            )),
        };
        Request {
            host,
            sender,
            protocol,
            chain: Chain::default(),
        }
    }
}

/// By dCDN.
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
    /// The questions that have no reply yet: to whom, about what, and the body.
    #[serde(skip)]
    pub unasked: Vec<(String, String, Vec<u8>)>,
}

#[derive(Serialize)]
struct Step {
    kind: &'static str,
    name: String,
    accepted: bool,
    reason: Option<&'static str>,
    why: Option<&'static str>,
    scope: String,
}

impl Explanation {
    /// A dCDN that is not in `replies` is taken to decline.
    pub fn new(snapshot: &Snapshot, viewer: &Viewer, replies: &Replies) -> Self {
        let mut this = Self {
            host: viewer.host.to_string(),
            client: viewer.client.addr().to_string(),
            ..Self::default()
        };
        let (tables, mut marks, mut request, mut spare) = (
            &snapshot.tables,
            Marks::default(),
            viewer.request(),
            String::new(),
        );
        let arrival = tables.arrive(request.host, &viewer.path);
        let site = match (&mut request.protocol, &arrival) {
            (Protocol::Http(http), Some(arrival)) => {
                http.target = marks.take_query(arrival.target, &mut spare);
                let settings = snapshot.settings(arrival.site);
                http.https_only =
                    settings.response.https_only || (settings.signing.is_some() && viewer.https);
                http.scheme = if http.https_only {
                    Scheme::Https
                } else {
                    http.scheme
                };
                request = arrival
                    .host
                    .as_ref()
                    .map_or(request, |host| request.with_host(host.as_str()));
                Some(arrival.site)
            }
            (Protocol::Dns(dns), _) => {
                dns.at_apex = snapshot
                    .config
                    .zones
                    .iter()
                    .any(|zone| zone.name.value == viewer.host);
                request.host = marks.take_labels(request.host).unwrap_or(request.host);
                tables.site(request.host)
            }
            _ => None,
        };
        let Some(site) = site else {
            return this.refused(Refusal::UnknownHost);
        };
        let passed: Vec<_> = marks.ids().collect();
        if !marks.is_empty() {
            request.chain = marks.limit(
                Chain {
                    cdn_path: &passed,
                    ..request.chain
                },
                tables.provider_id(),
            );
        }
        this.service = Some(snapshot.config.site_name(site.tag));
        this.notes.extend(
            (snapshot.settings(site).signing.is_some() && !viewer.dns)
                .then(|| "the URL must be signed, which is not checked here".into()),
        );

        let (steps, known) = (
            RefCell::new(Vec::new()),
            Known {
                snapshot,
                replies,
                unasked: RefCell::default(),
            },
        );
        let trace = |Trace {
                         kind,
                         name,
                         refusal,
                         scope,
                         ..
                     }: Trace<'_>| {
            let is_unasked = known.unasked.borrow().iter().any(|(to, ..)| to == name);
            let why = refusal.map(|it| {
                if is_unasked {
                    "it would be asked over the RI, and is taken to decline"
                } else {
                    it.describe()
                }
            });
            let reason = refusal.map(|it| if is_unasked { "not-asked" } else { it.name() });
            steps.borrow_mut().push(Step {
                kind,
                name: name.into(),
                accepted: refusal.is_none(),
                reason,
                why,
                scope: scope.network.to_string(),
            });
        };
        let mut context = Context::default();
        context.answers = Some(&known);
        context.trace = Some(&trace);
        context.unix_time = SystemTime::now()
            .duration_since(UNIX_EPOCH)
            .unwrap_or_default()
            .as_secs();
        let decision = decide(site, &request, &context);
        (this.steps, this.unasked) = (steps.take(), known.unasked.take());
        match decision {
            Decision::Redirect(redirect) => {
                let mut answer = String::new();
                crate::shard::routing::write_target(&redirect, None, &mut answer);
                if let Target::Addresses(all) = &redirect.target {
                    answer = all
                        .iter()
                        .map(ToString::to_string)
                        .collect::<Vec<_>>()
                        .join(" ");
                }
                Self {
                    answer: Some(answer),
                    via: Some(redirect.via.into()),
                    scope: Some(redirect.scope.network.to_string()),
                    ttl: Some(redirect.ttl),
                    ..this
                }
            }
            Decision::Refuse(refusal) => this.refused(refusal),
            Decision::Ask(_) => this.refused(Refusal::DownstreamFailed),
        }
    }

    pub fn note(&mut self, note: String) {
        self.notes.push(note);
    }

    fn refused(self, refusal: Refusal) -> Self {
        Self {
            refusal: Some(refusal.name()),
            ..self
        }
    }
}

struct Known<'a> {
    snapshot: &'a Snapshot,
    replies: &'a Replies,
    unasked: RefCell<Vec<(String, String, Vec<u8>)>>,
}

impl Answers for Known<'_> {
    fn recall(&self, question: &Question<'_>) -> Recall<'_> {
        match self.replies.get(question.to()) {
            Some(Ok(answer)) => Recall::Answered(Hit::fresh(answer, question.client())),
            Some(Err(refusal)) => Recall::Declined(*refusal),
            None => {
                let mut body = Vec::new();
                question.write(self.snapshot.tables.provider_id(), &mut body);
                self.unasked
                    .borrow_mut()
                    .push((question.to().into(), question.subject(), body));
                Recall::Declined(Refusal::DownstreamFailed)
            }
        }
    }
}

impl fmt::Display for Explanation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} for {}", self.host, self.client)?;
        self.service
            .iter()
            .try_for_each(|service| write!(f, ", by the route of {service}"))?;
        let title = |step: &Step| format!("{} {}", step.kind, step.name);
        let width = self
            .steps
            .iter()
            .map(|step| title(step).chars().count())
            .max()
            .unwrap_or(0);
        for step in &self.steps {
            write!(
                f,
                "\n  {:width$}  {}",
                title(step),
                step.why
                    .map_or("accepts".into(), |why| format!("declines: {why}"))
            )?;
        }
        match (&self.answer, &self.scope, self.ttl) {
            (Some(answer), Some(scope), Some(ttl)) => {
                write!(f, "\nanswer: {answer}\nscope:  {scope}, for {ttl} s")?
            }
            _ => write!(f, "\nrefused: {}", self.refusal.unwrap_or_default())?,
        }
        self.notes
            .iter()
            .try_for_each(|note| write!(f, "\nnote: {note}"))
    }
}
