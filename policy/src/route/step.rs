//! The steps of a route.

use std::collections::BTreeSet;
use std::num::NonZeroU32;
use std::sync::Arc;

use crate::balance::pool::Pool;
use crate::balance::rendezvous::Candidate;
use crate::fci::coverage::Coverage;
use crate::fci::needs::{Checks, Need};
use crate::fci::outage::Outage;
use crate::geo::area::Area;
use crate::geo::coverage_zones::CoverageZones;
use crate::geo::footprint::Footprint;
use crate::geo::nearest::Places;
use crate::geo::prefix_map::PrefixMap;
use crate::geo::ranking::Ranking;
use crate::model::records::RecordKinds;
use crate::ri::question::Recursion;
use crate::syntax::name::{Host, ProviderId};

/// One step of a route.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Step {
    /// Our own surrogates.
    Pool(Arc<Pool>),
    /// Another CDN.
    Downstream(Arc<Downstream>),
    /// Other CDNs, asked at once. The first to give a redirect wins.
    Race(Vec<Arc<Downstream>>),
    /// Up to [`Share::MAX`] steps, tried in an order that the client's /24 or /56 draws by weight.
    Weighted(Vec<Share>),
    /// The pool of the client's zone. There is one entry for each zone.
    Coverage(Arc<CoverageZones>, Vec<Option<Arc<Pool>>>),
    /// The closest pool that accepts. There is one for each place.
    Nearest(Arc<Places>, Vec<Arc<Pool>>),
    /// The first step that accepts, among those within the tolerance of the fastest that does.
    /// There is one entry for each of the ranking's names, and `None` declines.
    Fastest(Arc<Ranking>, Vec<Option<Step>>),
}

/// A part of a weighted step.
#[derive(Debug, Clone)]
pub struct Share {
    pub(crate) candidate: Candidate,
    pub(crate) step: Step,
}

impl Share {
    /// The most shares that one step can have.
    pub const MAX: usize = 32;

    /// Gives `step` a weight. `name` is the share's identity in the hash.
    pub fn new(name: &str, weight: NonZeroU32, step: Step) -> Self {
        Self {
            candidate: Candidate::new(name, weight),
            step,
        }
    }
}

impl Step {
    /// The kinds of DNS record that the step can give to anybody, whatever is up now.
    pub fn record_kinds(&self) -> RecordKinds {
        match self {
            Self::Pool(pool) => pool.record_kinds(),
            Self::Downstream(downstream) => downstream.record_kinds(),
            Self::Race(all) => all.iter().map(|one| one.record_kinds()).collect(),
            Self::Weighted(shares) => shares.iter().map(|it| it.step.record_kinds()).collect(),
            Self::Coverage(_, pools) => {
                pools.iter().flatten().map(|it| it.record_kinds()).collect()
            }
            Self::Nearest(_, pools) => pools.iter().map(|pool| pool.record_kinds()).collect(),
            Self::Fastest(_, steps) => steps.iter().flatten().map(Self::record_kinds).collect(),
        }
    }

    /// Whether the step leads to no other CDN.
    pub(crate) fn is_ours(&self) -> bool {
        match self {
            Self::Pool(_) | Self::Coverage(..) | Self::Nearest(..) => true,
            Self::Weighted(shares) => shares.iter().all(|share| share.step.is_ours()),
            Self::Fastest(_, steps) => steps.iter().flatten().all(Self::is_ours),
            Self::Downstream(_) | Self::Race(_) => false,
        }
    }

    /// Whether the step leads only to CDNs that meet the needs of `host` for no client.
    pub(crate) fn lacks_support_for(&self, host: &Host) -> bool {
        let lacks_support = |downstream: &Arc<Downstream>| {
            let mut checks = downstream
                .checks
                .iter()
                .flat_map(|it| it.of(Some(host.as_str())));
            checks.any(|check| check.any_of.is_empty())
        };
        match self {
            Self::Downstream(downstream) => lacks_support(downstream),
            Self::Race(all) => all.iter().all(lacks_support),
            Self::Weighted(shares) => shares.iter().all(|it| it.step.lacks_support_for(host)),
            Self::Fastest(_, steps) => steps.iter().flatten().all(|it| it.lacks_support_for(host)),
            Self::Pool(_) | Self::Coverage(..) | Self::Nearest(..) => false,
        }
    }

    /// Whether one of the step's pools puts the host that the viewer asked for into its URLs.
    pub(crate) fn includes_redirecting_host(&self) -> bool {
        match self {
            Self::Pool(pool) => pool.includes_redirecting_host(),
            Self::Downstream(_) | Self::Race(_) => false,
            Self::Weighted(shares) => shares.iter().any(|it| it.step.includes_redirecting_host()),
            Self::Coverage(_, pools) => pools
                .iter()
                .flatten()
                .any(|it| it.includes_redirecting_host()),
            Self::Nearest(_, pools) => pools.iter().any(|it| it.includes_redirecting_host()),
            Self::Fastest(_, steps) => steps.iter().flatten().any(Self::includes_redirecting_host),
        }
    }

    /// Returns the step without its parts that lead to other CDNs, or `None` if it is such a part.
    pub(crate) fn pools_only(&self) -> Option<Self> {
        let ours = |share: &Share| {
            Some(Share {
                step: share.step.pools_only()?,
                ..*share
            })
        };
        match self {
            Self::Weighted(shares) => {
                Some(Self::Weighted(shares.iter().filter_map(ours).collect()))
            }
            Self::Fastest(ranking, steps) => {
                let ours = steps.iter().map(|step| step.as_ref()?.pools_only());
                Some(Self::Fastest(ranking.clone(), ours.collect()))
            }
            _ => self.is_ours().then(|| self.clone()),
        }
    }

    /// The clients that the step would take now, as far as can be told without asking.
    pub(crate) fn area(&self) -> Area {
        let area_if_up = |pool: &Arc<Pool>| {
            if pool.is_up() {
                pool.area().clone()
            } else {
                Area::default()
            }
        };
        match self {
            Self::Pool(pool) => area_if_up(pool),
            Self::Downstream(downstream) => downstream.live_area(),
            Self::Race(all) => all.iter().map(|one| one.live_area()).collect(),
            Self::Weighted(shares) => shares.iter().map(|share| share.step.area()).collect(),
            Self::Nearest(places, pools) => pools
                .iter()
                .map(area_if_up)
                .collect::<Area>()
                .intersection(&places.area()),
            Self::Fastest(ranking, steps) => steps
                .iter()
                .enumerate()
                .filter_map(|(at, step)| {
                    Some(step.as_ref()?.area().intersection(&ranking.area(at)))
                })
                .collect(),
            Self::Coverage(zones, pools) => {
                let areas: Vec<_> = pools
                    .iter()
                    .map(|pool| pool.as_ref().map(area_if_up))
                    .collect();
                let distinct: foldhash::HashSet<_> = areas.iter().flatten().collect();
                // A pool takes only those clients of its zones that its own area has too.
                let served = |area: &Area| {
                    let has_this_area =
                        |at: usize| areas.get(at).and_then(Option::as_ref) == Some(area);
                    zones.area(has_this_area).intersection(area)
                };
                distinct.into_iter().map(served).collect()
            }
        }
    }

    /// Shows `visit` the private address space that each of the step's footprints names.
    pub(crate) fn visit_private_space(&self, visit: &mut impl FnMut(&PrefixMap)) {
        match self {
            Self::Pool(pool) => visit(pool.area().private_space()),
            Self::Downstream(downstream) => {
                if let Some(coverage) = &downstream.coverage {
                    visit(coverage.private_space());
                }
            }
            Self::Race(downstreams) => {
                for downstream in downstreams {
                    if let Some(coverage) = &downstream.coverage {
                        visit(coverage.private_space());
                    }
                }
            }
            Self::Weighted(shares) => {
                for share in shares {
                    share.step.visit_private_space(visit);
                }
            }
            Self::Fastest(ranking, steps) => {
                visit(&ranking.private);
                for step in steps.iter().flatten() {
                    step.visit_private_space(visit);
                }
            }
            Self::Coverage(zones, _) => visit(&zones.private),
            Self::Nearest(_, pools) => {
                for pool in pools {
                    visit(pool.area().private_space());
                }
            }
        }
    }
}

/// A CDN that we delegate to.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Downstream {
    /// The name that routes know the CDN by.
    pub name: String,
    /// The CDN's ID, by which a request that has been there is recognised.
    pub provider_id: Option<ProviderId>,
    /// The CDN's advertisement. Without one, the CDN is asked about every client.
    pub coverage: Option<Arc<Coverage>>,
    /// The settings for asking the CDN over the RI. Without them, viewers go to the targets that it
    /// advertises.
    pub recursion: Option<Recursion>,
    /// Our own ID, if viewers carry loop marks to the CDN.
    pub loop_marks: Option<ProviderId>,
    /// The needs that the CDN does not meet for all its clients, if there are any.
    pub(crate) checks: Option<Arc<Checks>>,
    /// The parts of the CDN that are down, if any are.
    pub outage: Option<Arc<Outage>>,
}

impl Downstream {
    /// The clients that the CDN advertises, or everyone if it has no advertisement.
    pub fn area(&self) -> Area {
        self.area_during(None)
    }

    /// The part of the CDN's [`area`](Self::area) for which it is up.
    fn live_area(&self) -> Area {
        self.area_during(self.outage.as_deref())
    }

    fn area_during(&self, outage: Option<&Outage>) -> Area {
        let is_ri_down = outage.is_some_and(|it| it.is_ri_down);
        let can_be_asked = self.recursion.is_some() && !is_ri_down;
        let mut area = match &self.coverage {
            _ if outage.is_some_and(|it| it.is_stale) => Area::default(),
            Some(coverage) => coverage.area_during(can_be_asked, outage),
            None if is_ri_down => Area::default(),
            None => Area::new(&Footprint::everywhere()),
        };
        for check in self.checks.iter().flat_map(|it| &it.for_all_hosts) {
            let met = check.any_of.iter().map(|it| Area::of(PrefixMap::clone(it)));
            area = area.intersection(&met.collect());
        }
        area
    }

    /// Returns the CDN as a step that declines wherever its advertisement lacks one of the needs:
    /// those of all the hosts of a site, and those that single hosts have beside them. It returns
    /// `None` if the advertisement lacks nothing.
    ///
    /// A viewer whose host is not known has the needs of every host for which `is_served` holds.
    pub fn with_needs(
        &self,
        of_all: &[Need],
        by_host: &[(Host, Vec<Need>)],
        is_served: impl Fn(&Host) -> bool,
    ) -> Option<Self> {
        let coverage = self.coverage.as_ref()?;
        let check = |need| coverage.check(need);
        let distinct: BTreeSet<_> = by_host
            .iter()
            .filter(|(host, _)| is_served(host))
            .flat_map(|(_, needs)| needs)
            .collect();
        let mut checks = Checks {
            for_all_hosts: of_all.iter().filter_map(check).collect(),
            for_unknown_host: distinct.into_iter().filter_map(check).collect(),
            ..Checks::default()
        };
        for (host, needs) in by_host {
            let own: Vec<_> = needs.iter().filter_map(check).collect();
            if !own.is_empty() {
                checks.by_host.insert(host.clone(), own);
            }
        }
        if checks.for_all_hosts.is_empty() && checks.by_host.is_empty() {
            return None;
        }
        Some(Self {
            checks: Some(Arc::new(checks)),
            ..self.clone()
        })
    }

    fn record_kinds(&self) -> RecordKinds {
        match (&self.recursion, &self.coverage) {
            (Some(_), _) => RecordKinds::ALL,
            (None, Some(coverage)) => coverage.record_kinds(),
            (None, None) => RecordKinds::default(),
        }
    }

    /// A CDN of which only the name is known yet.
    pub fn new(name: &str) -> Self {
        Self {
            name: name.into(),
            provider_id: None,
            coverage: None,
            recursion: None,
            loop_marks: None,
            checks: None,
            outage: None,
        }
    }
}
