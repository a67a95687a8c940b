//! Every key of the configuration, with its type, default and description.
//!
//! A key is read in its table's file, listed here, and has a row in `docs/configuration.md`.
//! Tests fail unless the three agree.

use super::schema::Presence::{Optional, Required};
use super::schema::ValueType::{
    Boolean, Duration, Either, File, Integer, List, Map, Number, Table, Text,
};
use super::schema::{Key, TableKeys};

/// The tables below the top level, in the order of the reference page.
pub(super) const TABLES: &[TableKeys] = &[
    TableKeys {
        name: "listen",
        keys: LISTEN,
        inherits: &[],
    },
    TableKeys {
        name: "limits",
        keys: LIMITS,
        inherits: &[],
    },
    TableKeys {
        name: "log",
        keys: LOG,
        inherits: &[],
    },
    TableKeys {
        name: "lengths",
        keys: LENGTHS,
        inherits: &[],
    },
    TableKeys {
        name: "certificate",
        keys: CERTIFICATE,
        inherits: &[],
    },
    TableKeys {
        name: "peer-tls",
        keys: PEER_TLS,
        inherits: &[],
    },
    TableKeys {
        name: "geo",
        keys: GEO,
        inherits: &[],
    },
    TableKeys {
        name: "zone",
        keys: ZONE,
        inherits: &[],
    },
    TableKeys {
        name: "service",
        keys: SERVICE,
        inherits: &[],
    },
    TableKeys {
        name: "step",
        keys: STEP,
        inherits: &[],
    },
    TableKeys {
        name: "path",
        keys: PATH,
        inherits: &[],
    },
    TableKeys {
        name: "hash",
        keys: HASH,
        inherits: &[],
    },
    TableKeys {
        name: "cors",
        keys: CORS,
        inherits: &[],
    },
    TableKeys {
        name: "signing",
        keys: SIGNING,
        inherits: &[],
    },
    TableKeys {
        name: "pool",
        keys: POOL,
        inherits: &[],
    },
    TableKeys {
        name: "surrogate",
        keys: SURROGATE,
        inherits: &[],
    },
    TableKeys {
        name: "location",
        keys: LOCATION,
        inherits: &[],
    },
    TableKeys {
        name: "health",
        keys: HEALTH,
        inherits: &[],
    },
    TableKeys {
        name: "load",
        keys: LOAD,
        inherits: &[],
    },
    TableKeys {
        name: "dcdn",
        keys: DCDN,
        inherits: &[],
    },
    TableKeys {
        name: "ucdn",
        keys: UCDN,
        inherits: SERVICE,
    },
    TableKeys {
        name: "dns-target",
        keys: DNS_TARGET,
        inherits: &[],
    },
    TableKeys {
        name: "http-target",
        keys: HTTP_TARGET,
        inherits: &[],
    },
    TableKeys {
        name: "fallback-target",
        keys: FALLBACK_TARGET,
        inherits: &[],
    },
    TableKeys {
        name: "capacity-limit",
        keys: CAPACITY_LIMIT,
        inherits: &[],
    },
    TableKeys {
        name: "current",
        keys: CURRENT,
        inherits: &[],
    },
];

/// The keys at the top level of the file.
pub(super) const ROOT: &[Key] = &[
    Key {
        name: "provider-id",
        value: Text,
        default: Required,
        description: "This CDN's ID: `AS`, its AS number, a colon and a qualifier, as in \
                      `\"AS64496:0\"`",
    },
    Key {
        name: "shards",
        value: Integer,
        default: Optional("one per usable CPU"),
        description: "Threads that serve requests, each pinned to a CPU",
    },
    Key {
        name: "state-dir",
        value: File,
        default: Optional("none"),
        description: "A folder for the last good copy of each fetched document, so that a \
                      restart does not depend on the peer",
    },
    Key {
        name: "shutdown-delay",
        value: Duration,
        default: Optional("none"),
        description: "How long the router serves on after SIGTERM while its probes fail, \
                      so that load balancers let go of it",
    },
    Key {
        name: "listen",
        value: Table("listen"),
        default: Required,
        description: "Where it listens",
    },
    Key {
        name: "service",
        value: List(&Table("service")),
        default: Optional("none"),
        description: "Hosts of our own",
    },
    Key {
        name: "pool",
        value: List(&Table("pool")),
        default: Optional("none"),
        description: "Surrogates of our own",
    },
    Key {
        name: "dcdn",
        value: List(&Table("dcdn")),
        default: Optional("none"),
        description: "CDNs that we hand viewers to",
    },
    Key {
        name: "ucdn",
        value: List(&Table("ucdn")),
        default: Optional("none"),
        description: "CDNs that hand viewers to us",
    },
    Key {
        name: "zone",
        value: List(&Table("zone")),
        default: Optional("none"),
        description: "DNS zones",
    },
    Key {
        name: "certificate",
        value: List(&Table("certificate")),
        default: Optional("none"),
        description: "Certificates for viewers",
    },
    Key {
        name: "peer-tls",
        value: Table("peer-tls"),
        default: Optional("none"),
        description: "Mutual TLS with other CDNs",
    },
    Key {
        name: "geo",
        value: Table("geo"),
        default: Optional("none"),
        description: "Where clients are",
    },
    Key {
        name: "log",
        value: Table("log"),
        default: Optional("none"),
        description: "The logs",
    },
    Key {
        name: "limits",
        value: Table("limits"),
        default: Optional("none"),
        description: "Bounds on time, memory and rates",
    },
];

const LISTEN: &[Key] = &[
    Key {
        name: "dns",
        value: List(&Text),
        default: Optional("none"),
        description: "Addresses for viewers' DNS queries, UDP and TCP",
    },
    Key {
        name: "http",
        value: List(&Text),
        default: Optional("none"),
        description: "Addresses for viewers' HTTP requests",
    },
    Key {
        name: "https",
        value: List(&Text),
        default: Optional("none"),
        description: "The same over TLS, with HTTP/2",
    },
    Key {
        name: "peers",
        value: List(&Text),
        default: Optional("none"),
        description: "Addresses for other CDNs' requests",
    },
    Key {
        name: "admin",
        value: Text,
        default: Optional("none"),
        description: "One address for the status page, metrics, probes and commands",
    },
    Key {
        name: "admin-token-file",
        value: File,
        default: Optional("none"),
        description: "A file with the token that it demands. Off loopback, only probes \
                      and metrics work without one",
    },
    Key {
        name: "trusted-proxies",
        value: List(&Text),
        default: Optional("none"),
        description: "Prefixes whose `X-Forwarded-For`, `X-Forwarded-Proto` and \
                      `Forwarded` count",
    },
    Key {
        name: "proxy-protocol",
        value: List(&Text),
        default: Optional("none"),
        description: "The doors at which those proxies may send a PROXY header: \
                      `\"dns\"`, `\"http\"`, `\"https\"`, `\"peers\"`. A proxy that passes \
                      bytes through must then always send one",
    },
    Key {
        name: "public-addresses",
        value: List(&Text),
        default: Optional("the listeners' own"),
        description: "Where the world reaches this router. Hosts routed only by HTTP \
                      resolve to them, as do name servers in our zones that have no other \
                      address",
    },
    Key {
        name: "insecure-peers",
        value: Boolean,
        default: Optional("`false`"),
        description: "Allows an unencrypted `peers` listener off loopback",
    },
];

const LIMITS: &[Key] = &[
    Key {
        name: "idle-timeout",
        value: Duration,
        default: Optional("`\"60s\"`"),
        description: "How long a connection may go without a request",
    },
    Key {
        name: "transfer-timeout",
        value: Duration,
        default: Optional("`\"10s\"`"),
        description: "How long a request may take to arrive, or a reply to be read",
    },
    Key {
        name: "connections",
        value: Integer,
        default: Optional("65536"),
        description: "Open connections, shared evenly by the shards. The limit on open \
                      files may lower it",
    },
    Key {
        name: "connections-per-address",
        value: Integer,
        default: Optional("4096"),
        description: "The same, for one IPv4 address or IPv6 /64",
    },
    Key {
        name: "network-rate",
        value: Integer,
        default: Optional("20000"),
        description: "Requests a second from one /24 or /56, on each shard",
    },
    Key {
        name: "ucdn-rate",
        value: Integer,
        default: Optional("500000"),
        description: "RI requests a second from one uCDN, on each shard",
    },
    Key {
        name: "route-timeout",
        value: Duration,
        default: Optional("`\"1s\"`"),
        description: "How long a request may wait for dCDNs in all",
    },
    Key {
        name: "waiting",
        value: Integer,
        default: Optional("8192"),
        description: "Requests that may wait for dCDNs, on each shard. Large ones count \
                      once for every 512 bytes",
    },
    Key {
        name: "cache-mib",
        value: Integer,
        default: Optional("16"),
        description: "The size of each shard's scope cache",
    },
];

const LOG: &[Key] = &[
    Key {
        name: "format",
        value: Text,
        default: Optional("`\"text\"`"),
        description: "Or `\"json\"`, for events and the access log",
    },
    Key {
        name: "level",
        value: Text,
        default: Optional("`\"info\"`"),
        description: "Or `\"debug\"`, `\"warn\"` or `\"error\"`. Events go to standard \
                      error",
    },
    Key {
        name: "access",
        value: File,
        default: Optional("none"),
        description: "The access log; `\"-\"` is standard output",
    },
    Key {
        name: "sample",
        value: Number,
        default: Optional("1"),
        description: "The share of requests that it has",
    },
    Key {
        name: "client-mask",
        value: Table("lengths"),
        default: Optional("whole addresses"),
        description: "How much of an address it has",
    },
    Key {
        name: "latency",
        value: File,
        default: Optional("none"),
        description: "An HdrHistogram interval log, with a line a second for each busy \
                      door",
    },
];

const LENGTHS: &[Key] = &[
    Key {
        name: "ipv4",
        value: Integer,
        default: Optional("as without the table"),
        description: "A prefix length for that family",
    },
    Key {
        name: "ipv6",
        value: Integer,
        default: Optional("as without the table"),
        description: "A prefix length for that family",
    },
];

const CERTIFICATE: &[Key] = &[
    Key {
        name: "cert",
        value: File,
        default: Required,
        description: "The chain and its key, in PEM. They may be one file",
    },
    Key {
        name: "key",
        value: File,
        default: Required,
        description: "The chain and its key, in PEM. They may be one file",
    },
];

const PEER_TLS: &[Key] = &[
    Key {
        name: "cert",
        value: File,
        default: Required,
        description: "Our certificate chain and its key, in PEM. It serves as client and \
                      as server",
    },
    Key {
        name: "key",
        value: File,
        default: Required,
        description: "Our certificate chain and its key, in PEM. It serves as client and \
                      as server",
    },
    Key {
        name: "ca",
        value: File,
        default: Required,
        description: "The authorities that vouch for our peers",
    },
];

const GEO: &[Key] = &[
    Key {
        name: "mmdb",
        value: List(&File),
        default: Optional("none"),
        description: "Databases in MaxMind's format, for AS numbers, countries, \
                      subdivisions and coordinates. Later ones override earlier ones",
    },
    Key {
        name: "geofeeds",
        value: List(&File),
        default: Optional("none"),
        description: "RFC 8805 files. They override the databases. A faulty row costs a \
                      warning",
    },
    Key {
        name: "coverage-zones",
        value: List(&File),
        default: Optional("none"),
        description: "Coverage zone files, whose coordinates override the databases'",
    },
];

const ZONE: &[Key] = &[
    Key {
        name: "name",
        value: Text,
        default: Required,
        description: "The zone's apex",
    },
    Key {
        name: "ns",
        value: List(&Text),
        default: Optional("those in `file`"),
        description: "Its name servers; the first is the SOA's primary",
    },
    Key {
        name: "file",
        value: File,
        default: Optional("none"),
        description: "Static records",
    },
    Key {
        name: "contact",
        value: Text,
        default: Optional("`hostmaster@` the zone"),
        description: "The SOA's mail address",
    },
    Key {
        name: "serial",
        value: Integer,
        default: Optional("1"),
        description: "The SOA's serial",
    },
    Key {
        name: "ttl",
        value: Integer,
        default: Optional("3600"),
        description: "Of the SOA, NS and surrogates' records, and the default in `file`",
    },
    Key {
        name: "negative-ttl",
        value: Integer,
        default: Optional("300"),
        description: "How long resolvers keep a negative answer",
    },
];

const SERVICE: &[Key] = &[
    Key {
        name: "hosts",
        value: List(&Text),
        default: Required,
        description: "Names, or `*.name` for all below one, at any depth. An exact name \
                      beats a wildcard, and a longer wildcard a shorter",
    },
    Key {
        name: "route",
        value: List(&Either(&Text, &Table("step"))),
        default: Required,
        description: "[Steps](behaviour.md#routing), tried in order",
    },
    Key {
        name: "paths",
        value: List(&Table("path")),
        default: Optional("none"),
        description: "Other routes, for HTTP. The first whose pattern matches is used",
    },
    Key {
        name: "allow",
        value: List(&Text),
        default: Optional("none"),
        description: "Footprints, as for a pool. Only a client that is allowed, and not \
                      denied, is served",
    },
    Key {
        name: "deny",
        value: List(&Text),
        default: Optional("none"),
        description: "Footprints, as for a pool. Only a client that is allowed, and not \
                      denied, is served",
    },
    Key {
        name: "allow-file",
        value: File,
        default: Optional("none"),
        description: "More of them",
    },
    Key {
        name: "deny-file",
        value: File,
        default: Optional("none"),
        description: "More of them",
    },
    Key {
        name: "denied-target",
        value: List(&Text),
        default: Optional("`0.0.0.0` and `::`"),
        description: "The DNS answer for a denied client: one name, or addresses",
    },
    Key {
        name: "denied-url",
        value: Text,
        default: Optional("403"),
        description: "The URL to which a denied HTTP viewer is redirected",
    },
    Key {
        name: "missing-aaaa",
        value: Text,
        default: Optional("`\"decline\"`"),
        description: "What an IPv4-only step does with a query for AAAA. With `decline` the next step is tried, and with `empty` the answer has no records",
    },
    Key {
        name: "hash",
        value: Table("hash"),
        default: Optional("the path"),
        description: "What picks the surrogate for an HTTP request",
    },
    Key {
        name: "https-only",
        value: Boolean,
        default: Optional("`false`"),
        description: "Sends every HTTP viewer to an `https` URL. A step that has only a \
                      plain one declines",
    },
    Key {
        name: "redirect-status",
        value: Integer,
        default: Optional("302"),
        description: "Or 301, 303, 307, 308",
    },
    Key {
        name: "redirect-max-age",
        value: Integer,
        default: Optional("none"),
        description: "Seconds for which the viewer may keep a redirect",
    },
    Key {
        name: "headers",
        value: Map,
        default: Optional("none"),
        description: "More response headers, as in `{ timing-allow-origin = \"*\" }`",
    },
    Key {
        name: "cors",
        value: Table("cors"),
        default: Optional("none"),
        description: "Allows cross-origin requests",
    },
    Key {
        name: "json-answers",
        value: Boolean,
        default: Optional("`false`"),
        description: "Answers `?format=json` with `{\"location\": …}`, and `?trred=false` \
                      with `{\"locations\": […]}`",
    },
    Key {
        name: "redirect",
        value: List(&Text),
        default: Optional("`[\"dns\", \"http\"]`"),
        description: "The protocols that are routed",
    },
    Key {
        name: "ttl",
        value: Integer,
        default: Optional("30"),
        description: "Seconds for which a DNS or RI answer may be reused",
    },
    Key {
        name: "max-hops",
        value: Integer,
        default: Optional("no limit"),
        description: "A request that has passed this many CDNs, 1 to 16, is not handed \
                      on",
    },
    Key {
        name: "widest-scope",
        value: Table("lengths"),
        default: Optional("no limit"),
        description: "`{ ipv4 = 20, ipv6 = 40 }`: no scope is wider, so that less of the \
                      footprints shows",
    },
    Key {
        name: "surrogate-host",
        value: Text,
        default: Optional("the surrogate's `host`"),
        description: "The name that viewers get for a surrogate, such as \
                      `\"{name}.video.cdn.example.com\"`. `{name}` is its `name`, and `{host}` \
                      the host that was asked for",
    },
    Key {
        name: "fallback-host",
        value: Text,
        default: Optional("none"),
        description: "Where dCDNs send the viewers that they cannot serve. Only the \
                      route's pools serve it",
    },
    Key {
        name: "fallback-scheme",
        value: Text,
        default: Optional("the viewer's"),
        description: "The scheme that they use for it",
    },
    Key {
        name: "metadata",
        value: Text,
        default: Optional("none"),
        description: "A JSON file with a HostMetadata object (RFC 8006 §4.1.3). It is \
                      published for dCDNs to enforce",
    },
    Key {
        name: "acquisition-hosts",
        value: List(&Text),
        default: Optional("none"),
        description: "Where dCDNs fetch what their caches miss. Only the route's pools \
                      serve them",
    },
    Key {
        name: "acquisition-protocol",
        value: Text,
        default: Optional("`\"http/1.1\"`"),
        description: "Or `\"https/1.1\"`: what `/mi` tells them to fetch by",
    },
    Key {
        name: "acquisition-from",
        value: List(&Text),
        default: Optional("anyone"),
        description: "Who may: a footprint, as for a pool. The name of a dCDN stands for \
                      what it advertises",
    },
    Key {
        name: "acquisition-from-file",
        value: File,
        default: Optional("none"),
        description: "More of that",
    },
    Key {
        name: "multi-location",
        value: Either(&Boolean, &Integer),
        default: Optional("`false`"),
        description: "Adds `M-Location`, with up to 3 URLs, or a number from 2 to 8",
    },
    Key {
        name: "signing",
        value: Table("signing"),
        default: Optional("none"),
        description: "Demands [signed URIs](signing.md), with the keys below",
    },
];

const STEP: &[Key] = &[
    Key {
        name: "race",
        value: List(&Text),
        default: Optional("none"),
        description: "dCDNs with `ri`, to ask at once",
    },
    Key {
        name: "weighted",
        value: Map,
        default: Optional("none"),
        description: "Up to 32 pools or dCDNs with their weights, as in `{ a = 3, b = 1 \
                      }`. One with 0 is left out",
    },
    Key {
        name: "coverage",
        value: File,
        default: Optional("none"),
        description: "A Traffic Router coverage zone file, plain or deep",
    },
    Key {
        name: "nearest",
        value: List(&Text),
        default: Optional("none"),
        description: "Pools with a `location`",
    },
    Key {
        name: "fastest",
        value: List(&Text),
        default: Optional("none"),
        description: "Up to 250 pools or dCDNs, to choose from by `latencies`",
    },
    Key {
        name: "latencies",
        value: Text,
        default: Optional("none"),
        description: "With `fastest`, which needs it: a file or URL with rows of \
                      `network,step,milliseconds`",
    },
    Key {
        name: "tolerance",
        value: Duration,
        default: Optional("`\"0ms\"`"),
        description: "With `fastest`: steps this close to the fastest that accepts keep \
                      their listed order",
    },
    Key {
        name: "refresh",
        value: Duration,
        default: Optional("`\"30s\"`"),
        description: "With `fastest`: how often a URL in `latencies` is polled",
    },
    Key {
        name: "pool-prefix",
        value: Text,
        default: Optional("none"),
        description: "With `coverage`: what stands before a zone's name in its pool's. A \
                      deep zone's caches are sought in these pools",
    },
];

const PATH: &[Key] = &[
    Key {
        name: "pattern",
        value: Text,
        default: Required,
        description: "Matched against the whole normalised path, in its letter case. `*` \
                      is any text, `?` one character",
    },
    Key {
        name: "route",
        value: List(&Either(&Text, &Table("step"))),
        default: Required,
        description: "As for the service",
    },
];

const HASH: &[Key] = &[
    Key {
        name: "query-keys",
        value: List(&Text),
        default: Optional("none"),
        description: "The query parameters that count",
    },
    Key {
        name: "pattern",
        value: Text,
        default: Optional("none"),
        description: "A regular expression. If it matches the path, only its groups \
                      count",
    },
    Key {
        name: "spread",
        value: Integer,
        default: Optional("1"),
        description: "Over how many surrogates, up to 8, one object spreads. The client's \
                      /24 or /56 picks among them",
    },
];

const CORS: &[Key] = &[
    Key {
        name: "origins",
        value: List(&Text),
        default: Required,
        description: "Such as `\"https://player.example.com\"`, or `\"*\"`",
    },
    Key {
        name: "methods",
        value: List(&Text),
        default: Optional("`[\"GET\", \"HEAD\"]`"),
        description: "What a preflight allows",
    },
    Key {
        name: "headers",
        value: List(&Text),
        default: Optional("`[\"range\"]`"),
        description: "The request headers that it allows",
    },
    Key {
        name: "max-age",
        value: Integer,
        default: Optional("600"),
        description: "Seconds for which a browser keeps that",
    },
    Key {
        name: "credentials",
        value: Boolean,
        default: Optional("`false`"),
        description: "Allows cookies",
    },
];

const SIGNING: &[Key] = &[
    Key {
        name: "verify",
        value: List(&File),
        default: Required,
        description: "Files with JWK sets: the keys that verify tokens, and those that \
                      decrypt claims",
    },
    Key {
        name: "sign",
        value: File,
        default: Optional("none"),
        description: "A file with our private JWK. Without it, a viewer keeps the token \
                      that they came with",
    },
    Key {
        name: "issuer",
        value: Text,
        default: Optional("`provider-id`"),
        description: "Our name in the tokens that we make",
    },
    Key {
        name: "issuers",
        value: List(&Text),
        default: Optional("any"),
        description: "The issuers that are accepted",
    },
    Key {
        name: "audience",
        value: List(&Text),
        default: Optional("none"),
        description: "What `aud` may name, beside `issuer` and `provider-id`",
    },
    Key {
        name: "package-attribute",
        value: Text,
        default: Optional("`\"URISigningPackage\"`"),
        description: "The parameter that holds the token",
    },
    Key {
        name: "enforce",
        value: Boolean,
        default: Optional("`true`"),
        description: "With `false`, only the hosts and paths for which a uCDN's metadata \
                      says so need a token",
    },
    Key {
        name: "accept",
        value: List(&Text),
        default: Optional("none"),
        description: "Departures from RFC 9246 to allow: `\"no-cdniuc\"`, `\"no-kid\"`, \
                      `\"cookie\"`, `\"path-segment\"`, `\"short-key\"`",
    },
];

const POOL: &[Key] = &[
    Key {
        name: "name",
        value: Text,
        default: Required,
        description: "For routes. Pools and dCDNs share one set of names",
    },
    Key {
        name: "footprint",
        value: List(&Text),
        default: Optional("everywhere"),
        description: "Prefixes, addresses, AS numbers (`\"as64500\"`), countries \
                      (`\"nl\"`) and subdivisions (`\"us-ny\"`). Host bits are cleared",
    },
    Key {
        name: "footprint-file",
        value: File,
        default: Optional("none"),
        description: "More of them, one a line, with `#` comments. Title rows and further \
                      columns are ignored",
    },
    Key {
        name: "surrogates",
        value: List(&Table("surrogate")),
        default: Required,
        description: "Tables with the keys below",
    },
    Key {
        name: "location",
        value: Table("location"),
        default: Optional("none"),
        description: "Where it is, for `nearest`",
    },
    Key {
        name: "health",
        value: Table("health"),
        default: Optional("none"),
        description: "How its surrogates are checked. Without this they count as up",
    },
    Key {
        name: "min-up",
        value: Number,
        default: Optional("0"),
        description: "The pool declines while less than this share of its weight is up",
    },
    Key {
        name: "dns-hash",
        value: Text,
        default: Optional("`\"query\"`"),
        description: "What picks the surrogates of a DNS answer: each `\"query\"` draws by weight, a \
                      `\"client\"` keeps those of its /24 or /56, or the `\"name\"` gives everyone the same",
    },
    Key {
        name: "load",
        value: Table("load"),
        default: Optional("none"),
        description: "How we learn [how full its surrogates are](behaviour.md#readings-of-load). \
                      Without this none sheds",
    },
    Key {
        name: "scheme",
        value: Text,
        default: Optional("the viewer's"),
        description: "`\"http\"` or `\"https\"`, for the `Location`",
    },
    Key {
        name: "path-prefix",
        value: Text,
        default: Optional("none"),
        description: "Put before the path; starts and ends with `/`",
    },
    Key {
        name: "include-redirecting-host",
        value: Boolean,
        default: Optional("`false`"),
        description: "Puts the host that was asked for between the prefix and the path",
    },
];

const SURROGATE: &[Key] = &[
    Key {
        name: "host",
        value: Text,
        default: Required,
        description: "A name or address, with an optional port. To change it moves the \
                      surrogate's paths",
    },
    Key {
        name: "addresses",
        value: List(&Text),
        default: Optional("none"),
        description: "What DNS answers with; without any, the answer is `host`. If `host` \
                      lies in one of our zones, it resolves to these",
    },
    Key {
        name: "weight",
        value: Integer,
        default: Optional("1"),
        description: "Its share, up to 1,000,000",
    },
    Key {
        name: "name",
        value: Text,
        default: Optional("the first label of `host`"),
        description: "What health reports, deep coverage zones and `/drain` may call it",
    },
];

const LOCATION: &[Key] = &[
    Key {
        name: "latitude",
        value: Number,
        default: Required,
        description: "In degrees",
    },
    Key {
        name: "longitude",
        value: Number,
        default: Required,
        description: "In degrees",
    },
];

const HEALTH: &[Key] = &[
    Key {
        name: "protocol",
        value: Text,
        default: Optional("the schemes that viewers are given"),
        description: "`\"http\"`, `\"https\"` or `\"tcp\"`. Each address is probed",
    },
    Key {
        name: "path",
        value: Text,
        default: Optional("`\"/\"`"),
        description: "What is asked for",
    },
    Key {
        name: "host",
        value: Text,
        default: Optional("the server's own"),
        description: "The `Host` header and the TLS name, for a server with virtual hosts",
    },
    Key {
        name: "port",
        value: Integer,
        default: Optional("those that viewers are given"),
        description: "The only port that is probed",
    },
    Key {
        name: "headers",
        value: Map,
        default: Optional("none"),
        description: "More headers for the request. Their values are never logged or shown",
    },
    Key {
        name: "status",
        value: List(&Integer),
        default: Optional("200 to 399"),
        description: "The statuses that pass. A redirect is not followed",
    },
    Key {
        name: "body",
        value: Text,
        default: Optional("none"),
        description: "Text that the first MiB of the reply's body must contain",
    },
    Key {
        name: "verify",
        value: Boolean,
        default: Optional("`true`"),
        description: "With `false`, an HTTPS probe accepts any certificate. That of a `source` \
                      is still checked",
    },
    Key {
        name: "interval",
        value: Duration,
        default: Optional("`\"2s\"`"),
        description: "Between probes, give or take a tenth; also between polls of \
                      `source`",
    },
    Key {
        name: "timeout",
        value: Duration,
        default: Optional("`\"1s\"`"),
        description: "For one probe",
    },
    Key {
        name: "rise",
        value: Integer,
        default: Optional("2"),
        description: "How many results in a row change a verdict. The first stands at \
                      once",
    },
    Key {
        name: "fall",
        value: Integer,
        default: Optional("2"),
        description: "How many results in a row change a verdict. The first stands at \
                      once",
    },
    Key {
        name: "ca",
        value: File,
        default: Optional("the system's"),
        description: "The authorities for HTTPS, or a self-signed server's own certificate",
    },
    Key {
        name: "source",
        value: List(&Text),
        default: Optional("none"),
        description: "Files or URLs with Traffic Monitor's `CrStates`, or `{\"edge1\": \
                      \"down\"}`. The first that works counts. Who is not listed is up. Probes \
                      then run only if `protocol`, `path`, `host`, `port`, `headers`, \
                      `status`, `body` or `verify` is set",
    },
];

const LOAD: &[Key] = &[
    Key {
        name: "source",
        value: Text,
        default: Optional("the replies to the pool's HTTP probes"),
        description: "A file or URL with `{\"edge1\": 0.93}`, or the URL of a Prometheus query",
    },
    Key {
        name: "label",
        value: Text,
        default: Optional("`\"instance\"`"),
        description: "The label that names the surrogate in Prometheus's reply",
    },
    Key {
        name: "target",
        value: Number,
        default: Optional("0.8"),
        description: "The utilisation above which a surrogate sheds. It is above 0 and at most 1",
    },
    Key {
        name: "interval",
        value: Duration,
        default: Optional("`\"2s\"`, or the probes' if there is no `source`"),
        description: "How often readings are taken and acted on",
    },
    Key {
        name: "max-stale",
        value: Duration,
        default: Optional("`\"30s\"`"),
        description: "The age at which a reading counts as absent",
    },
    Key {
        name: "token-file",
        value: File,
        default: Optional("none"),
        description: "A file with the bearer token to send to `source`",
    },
    Key {
        name: "ca",
        value: File,
        default: Optional("the system's"),
        description: "The authorities for an `https` source",
    },
];

const DCDN: &[Key] = &[
    Key {
        name: "name",
        value: Text,
        default: Required,
        description: "For routes",
    },
    Key {
        name: "provider-id",
        value: Text,
        default: Optional("none"),
        description: "Its ID. A request that has already been there is not sent back",
    },
    Key {
        name: "fci",
        value: Text,
        default: Optional("none"),
        description: "The file or URL of its advertisement. It needs this, `ri`, or both",
    },
    Key {
        name: "refresh",
        value: Duration,
        default: Optional("`\"30s\"`"),
        description: "How often a URL is polled. A file is looked at twice a second",
    },
    Key {
        name: "telemetry",
        value: Text,
        default: Optional("the advertised URL, if it has the advertisement's origin"),
        description: "A file or URL with the load on its capacity limits: `{\"source\": \
                      {\"metric\": 12}}`, `{\"metric\": 12}` or a number",
    },
    Key {
        name: "certificate-names",
        value: List(&Text),
        default: Optional("the hosts of its `https` URLs"),
        description: "Who gets its metadata from `/mi`, under `[peer-tls]`",
    },
    Key {
        name: "ri",
        value: Text,
        default: Optional("none"),
        description: "The URL of its Redirection interface. A name in it is resolved \
                      every 30 seconds",
    },
    Key {
        name: "timeout",
        value: Duration,
        default: Optional("`\"200ms\"`"),
        description: "How long a viewer waits for one call",
    },
    Key {
        name: "dialect",
        value: Text,
        default: Optional("`\"rfc7975\"`"),
        description: "Or `\"draft-01\"`, or `\"svta\"`",
    },
    Key {
        name: "health",
        value: Table("health"),
        default: Optional("none"),
        description: "How its advertised targets and its RI are \
                      [checked](behaviour.md#a-dcdn-that-dies). Without this they count as up",
    },
    Key {
        name: "max-stale",
        value: Duration,
        default: Optional("`\"1h\"`"),
        description: "How long its advertisement is used while it cannot be fetched. After \
                      that the dCDN is only a last resort",
    },
    Key {
        name: "loop-marks",
        value: Boolean,
        default: Optional("`false`"),
        description: "Writes [loop marks](behaviour.md#loop-marks) into the redirects to \
                      its advertised targets",
    },
    Key {
        name: "token-file",
        value: File,
        default: Optional("none"),
        description: "A file with the bearer token to send it",
    },
    Key {
        name: "request-headers",
        value: List(&Text),
        default: Optional("none"),
        description: "The viewer's headers that it is told. Each value is cached apart",
    },
    Key {
        name: "response-headers",
        value: List(&Text),
        default: Optional("none"),
        description: "The headers that it may give the viewer",
    },
    Key {
        name: "client-mask",
        value: Table("lengths"),
        default: Optional("whole addresses"),
        description: "`{ ipv4 = 24, ipv6 = 48 }`: how much of an address it is told",
    },
];

const UCDN: &[Key] = &[
    Key {
        name: "provider-id",
        value: Text,
        default: Required,
        description: "Its ID, as the last entry of `cdn-path` gives it",
    },
    Key {
        name: "hosts",
        value: List(&Text),
        default: Optional("those in `metadata`"),
        description: "More hosts that it may ask about. Viewers who come with one are \
                      routed too, unless a service has it",
    },
    Key {
        name: "metadata",
        value: Text,
        default: Optional("none"),
        description: "The file or URL of its HostIndex",
    },
    Key {
        name: "refresh",
        value: Duration,
        default: Optional("`\"30s\"`"),
        description: "As for a dCDN",
    },
    Key {
        name: "max-stale",
        value: Duration,
        default: Optional("`\"1h\"`"),
        description: "How long metadata is still used when it is no longer fresh and \
                      cannot be fetched",
    },
    Key {
        name: "link-origins",
        value: List(&Text),
        default: Optional("none"),
        description: "Origins that its Links may lead to, beside the document's own",
    },
    Key {
        name: "surrogate-metadata",
        value: List(&Text),
        default: Optional("`[\"MI.SourceMetadata\"]`"),
        description: "More types of metadata that the surrogates enforce",
    },
    Key {
        name: "dns-target",
        value: Table("dns-target"),
        default: Optional("none"),
        description: "The name that it aliases its hosts to",
    },
    Key {
        name: "http-target",
        value: Table("http-target"),
        default: Optional("none"),
        description: "Where it redirects viewers to",
    },
    Key {
        name: "fallback-target",
        value: Table("fallback-target"),
        default: Optional("none"),
        description: "Where viewers go back to, if the metadata does not say",
    },
    Key {
        name: "delivery-protocols",
        value: List(&Text),
        default: Optional("both"),
        description: "`\"http/1.1\"`, `\"https/1.1\"`",
    },
    Key {
        name: "capacity-limits",
        value: List(&Table("capacity-limit")),
        default: Optional("none"),
        description: "What we advertise (RFC 9808)",
    },
    Key {
        name: "certificate-names",
        value: List(&Text),
        default: Optional("the host of an `https` `metadata`"),
        description: "Under `[peer-tls]`, the caller's certificate must have one of these \
                      DNS names. A wildcard does not count",
    },
    Key {
        name: "token-file",
        value: File,
        default: Optional("none"),
        description: "A file with the bearer token that it must send. With no \
                      `certificate-names`, that is enough, and the listener then also \
                      takes callers without a certificate",
    },
];

const DNS_TARGET: &[Key] = &[Key {
    name: "host",
    value: Text,
    default: Required,
    description: "A name in one of our zones",
}];

const HTTP_TARGET: &[Key] = &[
    Key {
        name: "host",
        value: Text,
        default: Required,
        description: "This router, with an optional port",
    },
    Key {
        name: "scheme",
        value: Text,
        default: Optional("none"),
        description: "As for a pool",
    },
    Key {
        name: "path-prefix",
        value: Text,
        default: Optional("none"),
        description: "As for a pool",
    },
    Key {
        name: "include-redirecting-host",
        value: Boolean,
        default: Optional("`false`"),
        description: "As for a pool",
    },
];

const FALLBACK_TARGET: &[Key] = &[
    Key {
        name: "host",
        value: Text,
        default: Required,
        description: "With an optional port",
    },
    Key {
        name: "scheme",
        value: Text,
        default: Optional("the viewer's"),
        description: "`\"http\"` or `\"https\"`",
    },
];

const CAPACITY_LIMIT: &[Key] = &[
    Key {
        name: "limit-type",
        value: Text,
        default: Required,
        description: "`\"egress\"`, `\"requests\"`, `\"sessions\"`, `\"storage-size\"`, \
                      `\"storage-objects\"` or `\"cache-size\"`",
    },
    Key {
        name: "maximum-hard",
        value: Integer,
        default: Required,
        description: "Where the uCDN must stop",
    },
    Key {
        name: "maximum-soft",
        value: Integer,
        default: Optional("none"),
        description: "Where it should begin to",
    },
    Key {
        name: "current",
        value: Either(&Integer, &Table("current")),
        default: Optional("none"),
        description: "The present load, or [where to read \
                      it](behaviour.md#the-load-on-a-capacity-limit)",
    },
    Key {
        name: "id",
        value: Text,
        default: Optional("none"),
        description: "A name for the limit",
    },
];

const CURRENT: &[Key] = &[
    Key {
        name: "source",
        value: Text,
        default: Required,
        description: "A file or URL with a number or `{\"egress\": 12}`, or the URL of a \
                      Prometheus query",
    },
    Key {
        name: "name",
        value: Text,
        default: Optional("the only reading"),
        description: "Which of the source's readings it is",
    },
    Key {
        name: "label",
        value: Text,
        default: Optional("`\"instance\"`"),
        description: "The label that has `name` in Prometheus's reply",
    },
    Key {
        name: "interval",
        value: Duration,
        default: Optional("`\"2s\"`"),
        description: "How often the source is read",
    },
    Key {
        name: "max-stale",
        value: Duration,
        default: Optional("`\"30s\"`"),
        description: "The age at which a reading counts as absent",
    },
    Key {
        name: "token-file",
        value: File,
        default: Optional("none"),
        description: "A file with the bearer token to send to `source`",
    },
    Key {
        name: "ca",
        value: File,
        default: Optional("the system's"),
        description: "The authorities for an `https` source",
    },
];
