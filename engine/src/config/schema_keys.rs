//! Every key of the configuration, with its type, default and description.
//!
//! A key is read in its table's file, listed here, and has a row in
//! `docs/reference/configuration.md`. Tests fail unless the three agree.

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
        description: "This CDN's ID among CDNs. It is `AS`, an AS number, a colon and a \
                      qualifier, as in `\"AS64496:0\"`",
    },
    Key {
        name: "shards",
        value: Integer,
        default: Optional("one per usable CPU"),
        description: "The number of threads that serve requests. Each is pinned to a CPU. Under a \
                      cgroup's CPU quota, the default is the quota, rounded down",
    },
    Key {
        name: "io",
        value: Text,
        default: Optional("`\"auto\"`"),
        description: "How the shards work their sockets: `\"io_uring\"`, `\"epoll\"`, or `\"auto\"` \
                      for io_uring where it can be had and epoll elsewhere",
    },
    Key {
        name: "state-dir",
        value: File,
        default: Optional("none"),
        description: "The folder in which the router keeps the last good copy of each fetched \
                      document, so that a restart does not depend on the peer",
    },
    Key {
        name: "shutdown-delay",
        value: Duration,
        default: Optional("none"),
        description: "How long the router serves on after SIGTERM. It reports itself not ready \
                      meanwhile, so that load balancers let go of it",
    },
    Key {
        name: "listen",
        value: Table("listen"),
        default: Required,
        description: "The addresses on which the router listens",
    },
    Key {
        name: "service",
        value: List(&Table("service")),
        default: Optional("none"),
        description: "Our own hosts, with their routes",
    },
    Key {
        name: "pool",
        value: List(&Table("pool")),
        default: Optional("none"),
        description: "Our own surrogates, in groups",
    },
    Key {
        name: "dcdn",
        value: List(&Table("dcdn")),
        default: Optional("none"),
        description: "The downstream CDNs, to which we hand viewers",
    },
    Key {
        name: "ucdn",
        value: List(&Table("ucdn")),
        default: Optional("none"),
        description: "The upstream CDNs, which hand viewers to us",
    },
    Key {
        name: "zone",
        value: List(&Table("zone")),
        default: Optional("none"),
        description: "The DNS zones for which the router is a name server",
    },
    Key {
        name: "certificate",
        value: List(&Table("certificate")),
        default: Optional("none"),
        description: "The certificates that viewers see",
    },
    Key {
        name: "peer-tls",
        value: Table("peer-tls"),
        default: Optional("none"),
        description: "The certificates for mutual TLS with other CDNs",
    },
    Key {
        name: "geo",
        value: Table("geo"),
        default: Optional("none"),
        description: "The sources that say where clients are",
    },
    Key {
        name: "log",
        value: Table("log"),
        default: Optional("none"),
        description: "What the router logs, and where",
    },
    Key {
        name: "limits",
        value: Table("limits"),
        default: Optional("none"),
        description: "The bounds on time, memory and rates",
    },
];

const LISTEN: &[Key] = &[
    Key {
        name: "dns",
        value: List(&Text),
        default: Optional("none"),
        description: "The addresses for DNS queries, by UDP and by TCP",
    },
    Key {
        name: "http",
        value: List(&Text),
        default: Optional("none"),
        description: "The addresses for viewers' HTTP requests",
    },
    Key {
        name: "https",
        value: List(&Text),
        default: Optional("none"),
        description: "The addresses for viewers' HTTPS requests, by HTTP/1.1 and HTTP/2",
    },
    Key {
        name: "peers",
        value: List(&Text),
        default: Optional("none"),
        description: "The addresses for other CDNs' requests",
    },
    Key {
        name: "admin",
        value: Text,
        default: Optional("none"),
        description: "The address for the status page, the metrics, readiness checks and commands",
    },
    Key {
        name: "admin-token-file",
        value: File,
        default: Optional("none"),
        description: "A file with the token that the admin listener demands. Without a token, an \
                      admin listener off loopback serves only the metrics and the readiness \
                      checks",
    },
    Key {
        name: "trusted-proxies",
        value: List(&Text),
        default: Optional("none"),
        description: "The prefixes of your proxies. The router believes their `X-Forwarded-For`, \
                      `X-Forwarded-Proto` and `Forwarded`",
    },
    Key {
        name: "xdp",
        value: List(&Text),
        default: Optional("none"),
        description: "The network interfaces on which UDP queries for the `dns` addresses skip the \
                      kernel's stack, and its firewall, by [AF_XDP](xdp.md)",
    },
    Key {
        name: "proxy-protocol",
        value: List(&Text),
        default: Optional("none"),
        description: "The listeners at which a trusted proxy may send a PROXY header: `\"dns\"`, \
                      `\"http\"`, `\"https\"`, `\"peers\"` or `\"admin\"`. A proxy that passes \
                      bytes through unread must then always send that header, or a viewer could \
                      send its own",
    },
    Key {
        name: "public-addresses",
        value: List(&Text),
        default: Optional("the listeners' own"),
        description: "The addresses at which the world reaches the routers. A host that is routed \
                      only by HTTP resolves to them. So does a name server in our zones that has \
                      no other address",
    },
    Key {
        name: "insecure-peers",
        value: Boolean,
        default: Optional("`false`"),
        description: "With `true`, a `peers` listener off loopback may go without TLS",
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
        description: "How many connections may be open. The shards share the number evenly, and \
                      the limit on open files may lower it",
    },
    Key {
        name: "connections-per-address",
        value: Integer,
        default: Optional("4096"),
        description: "How many connections one IPv4 address or IPv6 /64 may have open. The shards \
                      share the number evenly",
    },
    Key {
        name: "network-rate",
        value: Integer,
        default: Optional("20000"),
        description: "How many requests a second one /24 or /56 may send to each shard",
    },
    Key {
        name: "ucdn-rate",
        value: Integer,
        default: Optional("500000"),
        description: "How many RI requests a second one uCDN may send to each shard",
    },
    Key {
        name: "route-timeout",
        value: Duration,
        default: Optional("`\"1s\"`"),
        description: "How long a request may wait for all its calls to dCDNs together. It waits at most \
                      nine tenths of `transfer-timeout`",
    },
    Key {
        name: "waiting",
        value: Integer,
        default: Optional("8192"),
        description: "How many requests may wait for dCDNs on each shard. A large request counts \
                      once for every 512 bytes",
    },
    Key {
        name: "cache-mib",
        value: Integer,
        default: Optional("16"),
        description: "The size in MiB of each shard's scope cache, which holds the answers of \
                      dCDNs",
    },
    Key {
        name: "buffer-mib",
        value: Integer,
        default: Optional("64"),
        description: "How many MiB the connections of each shard may hold for unfinished \
                      requests, handshakes and replies. Past it, the oldest of those are closed",
    },
];

const LOG: &[Key] = &[
    Key {
        name: "format",
        value: Text,
        default: Optional("`\"text\"`"),
        description: "The form of events and of the access log: `\"text\"` or `\"json\"`",
    },
    Key {
        name: "level",
        value: Text,
        default: Optional("`\"info\"`"),
        description: "The lowest level of event that is logged: `\"debug\"`, `\"info\"`, \
                      `\"warn\"` or `\"error\"`. Events go to standard error",
    },
    Key {
        name: "access",
        value: File,
        default: Optional("none"),
        description: "The file for the access log, or `\"-\"` for standard output",
    },
    Key {
        name: "sample",
        value: Number,
        default: Optional("1"),
        description: "The share of the requests that the access log records, from 0 to 1",
    },
    Key {
        name: "client-mask",
        value: Table("lengths"),
        default: Optional("whole addresses"),
        description: "How much of a client's address the access log records",
    },
    Key {
        name: "latency",
        value: File,
        default: Optional("none"),
        description: "The file for an HdrHistogram interval log. It gets a line a second for each \
                      door that is busy",
    },
];

const LENGTHS: &[Key] = &[
    Key {
        name: "ipv4",
        value: Integer,
        default: Optional("as without the table"),
        description: "The prefix length for that address family",
    },
    Key {
        name: "ipv6",
        value: Integer,
        default: Optional("as without the table"),
        description: "The prefix length for that address family",
    },
];

const CERTIFICATE: &[Key] = &[
    Key {
        name: "cert",
        value: File,
        default: Required,
        description: "The PEM files of the certificate chain and of its key. Both keys may name \
                      one file",
    },
    Key {
        name: "key",
        value: File,
        default: Required,
        description: "The PEM files of the certificate chain and of its key. Both keys may name \
                      one file",
    },
];

const PEER_TLS: &[Key] = &[
    Key {
        name: "cert",
        value: File,
        default: Required,
        description: "The PEM files of our certificate chain and of its key. The router shows \
                      this certificate as a client and as a server",
    },
    Key {
        name: "key",
        value: File,
        default: Required,
        description: "The PEM files of our certificate chain and of its key. The router shows \
                      this certificate as a client and as a server",
    },
    Key {
        name: "ca",
        value: File,
        default: Required,
        description: "A PEM file with the authorities that vouch for our peers",
    },
];

const GEO: &[Key] = &[
    Key {
        name: "mmdb",
        value: List(&File),
        default: Optional("none"),
        description: "Databases in MaxMind's format, with AS numbers, countries, subdivisions or \
                      coordinates. A later database overrides an earlier one",
    },
    Key {
        name: "geofeeds",
        value: List(&File),
        default: Optional("none"),
        description: "Geofeeds (RFC 8805), which override the databases. The router warns of a \
                      faulty row, and leaves it out",
    },
    Key {
        name: "coverage-zones",
        value: List(&File),
        default: Optional("none"),
        description: "Traffic Router's coverage zone files. Their coordinates override those of \
                      the databases",
    },
];

const ZONE: &[Key] = &[
    Key {
        name: "name",
        value: Text,
        default: Required,
        description: "The zone's name",
    },
    Key {
        name: "ns",
        value: List(&Text),
        default: Optional("those in `file`"),
        description: "The zone's name servers. The first is the primary in the SOA record",
    },
    Key {
        name: "file",
        value: File,
        default: Optional("none"),
        description: "A file with the zone's static records",
    },
    Key {
        name: "contact",
        value: Text,
        default: Optional("`hostmaster@` the zone"),
        description: "The mail address in the SOA record",
    },
    Key {
        name: "serial",
        value: Integer,
        default: Optional("1"),
        description: "The serial number in the SOA record",
    },
    Key {
        name: "ttl",
        value: Integer,
        default: Optional("3600"),
        description: "The TTL in seconds of the SOA, the NS records and the surrogates' \
                      addresses. It is also the default TTL in `file`",
    },
    Key {
        name: "negative-ttl",
        value: Integer,
        default: Optional("300"),
        description: "How many seconds a resolver may keep a negative answer",
    },
];

const SERVICE: &[Key] = &[
    Key {
        name: "hosts",
        value: List(&Text),
        default: Required,
        description: "The hosts that viewers ask for. `*.name` stands for all hosts below that \
                      name, at any depth. An exact host wins over a wildcard, and a longer \
                      wildcard over a shorter one",
    },
    Key {
        name: "route",
        value: List(&Either(&Text, &Table("step"))),
        default: Required,
        description: "The [steps](routing.md#steps) that the router tries, in order",
    },
    Key {
        name: "paths",
        value: List(&Table("path")),
        default: Optional("none"),
        description: "Other routes for some paths, by HTTP. The first entry whose pattern matches \
                      counts",
    },
    Key {
        name: "allow",
        value: List(&Text),
        default: Optional("none"),
        description: "The clients that are served, and those that are not, each written like a \
                      pool's `footprint`. A client must be allowed and not denied",
    },
    Key {
        name: "deny",
        value: List(&Text),
        default: Optional("none"),
        description: "The clients that are served, and those that are not, each written like a \
                      pool's `footprint`. A client must be allowed and not denied",
    },
    Key {
        name: "allow-file",
        value: File,
        default: Optional("none"),
        description: "Files with more entries for `allow` and `deny`, each written like a pool's \
                      `footprint-file`",
    },
    Key {
        name: "deny-file",
        value: File,
        default: Optional("none"),
        description: "Files with more entries for `allow` and `deny`, each written like a pool's \
                      `footprint-file`",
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
        description: "What a step with only IPv4 addresses does with a [query for \
                      AAAA](dns.md#address-families). With `\"decline\"` the next step is tried, \
                      and with `\"empty\"` the answer has no records",
    },
    Key {
        name: "hash",
        value: Table("hash"),
        default: Optional("the path"),
        description: "Which parts of an HTTP request choose its surrogate",
    },
    Key {
        name: "https-only",
        value: Boolean,
        default: Optional("`false`"),
        description: "With `true`, every redirect leads to an `https` URL. A step that has only \
                      an `http` URL declines",
    },
    Key {
        name: "redirect-status",
        value: Integer,
        default: Optional("302"),
        description: "The status of a redirect: 301, 302, 303, 307 or 308",
    },
    Key {
        name: "redirect-max-age",
        value: Integer,
        default: Optional("none"),
        description: "How many seconds a viewer may keep a redirect",
    },
    Key {
        name: "headers",
        value: Map,
        default: Optional("none"),
        description: "More headers for the responses, as in `{ timing-allow-origin = \"*\" }`",
    },
    Key {
        name: "cors",
        value: Table("cors"),
        default: Optional("none"),
        description: "The cross-origin requests that are allowed",
    },
    Key {
        name: "json-answers",
        value: Boolean,
        default: Optional("`false`"),
        description: "With `true`, the router answers `?format=json` with `{\"location\": …}`, \
                      and `?trred=false` with `{\"locations\": […]}`",
    },
    Key {
        name: "redirect",
        value: List(&Text),
        default: Optional("`[\"dns\", \"http\"]`"),
        description: "How the hosts are routed: by `\"dns\"`, by `\"http\"`, or both. With \
                      `\"http\"` alone, they resolve to the router itself",
    },
    Key {
        name: "ttl",
        value: Integer,
        default: Optional("30"),
        description: "How many seconds a resolver or a uCDN may reuse an answer",
    },
    Key {
        name: "max-hops",
        value: Integer,
        default: Optional("no limit"),
        description: "The number of CDNs, from 1 to 16, after which a request is handed to no \
                      further one",
    },
    Key {
        name: "widest-scope",
        value: Table("lengths"),
        default: Optional("no limit"),
        description: "The widest scope that an answer may have, as in `{ ipv4 = 20, ipv6 = 40 }`. \
                      Narrow scopes show others less of your footprints",
    },
    Key {
        name: "surrogate-host",
        value: Text,
        default: Optional("the surrogate's `host`"),
        description: "A template for [the name that viewers get for a \
                      surrogate](routing.md#edge-names-for-each-service), as in \
                      `\"{name}.video.cdn.example.com\"`",
    },
    Key {
        name: "fallback-host",
        value: Text,
        default: Optional("none"),
        description: "The host to which dCDNs return the viewers that they cannot serve. Only the \
                      route's pools serve that host",
    },
    Key {
        name: "fallback-scheme",
        value: Text,
        default: Optional("the viewer's"),
        description: "The scheme by which dCDNs return viewers to `fallback-host`",
    },
    Key {
        name: "metadata",
        value: Text,
        default: Optional("none"),
        description: "A JSON file with a HostMetadata object (RFC 8006 §4.1.3). The router \
                      publishes it for dCDNs to enforce",
    },
    Key {
        name: "acquisition-hosts",
        value: List(&Text),
        default: Optional("none"),
        description: "The hosts from which dCDNs fetch what their caches miss. Only the route's \
                      pools serve those hosts",
    },
    Key {
        name: "acquisition-protocol",
        value: Text,
        default: Optional("`\"http/1.1\"`"),
        description: "The protocol by which `/mi` tells dCDNs to fetch: `\"http/1.1\"` or \
                      `\"https/1.1\"`",
    },
    Key {
        name: "acquisition-from",
        value: List(&Text),
        default: Optional("anyone"),
        description: "The clients that may use the acquisition hosts, written like a pool's \
                      `footprint`. The name of a dCDN stands for the footprint that it advertises",
    },
    Key {
        name: "acquisition-from-file",
        value: File,
        default: Optional("none"),
        description: "A file with more entries for `acquisition-from`",
    },
    Key {
        name: "multi-location",
        value: Either(&Boolean, &Integer),
        default: Optional("`false`"),
        description: "How many URLs a redirect [lists in \
                      `M-Location`](routing.md#several-locations) at most, from 2 to 8. `true` \
                      stands for 3",
    },
    Key {
        name: "signing",
        value: Table("signing"),
        default: Optional("none"),
        description: "With this table, viewers need [signed URIs](signing.md)",
    },
];

const STEP: &[Key] = &[
    Key {
        name: "race",
        value: List(&Text),
        default: Optional("none"),
        description: "The dCDNs to ask at once. Each needs `ri`",
    },
    Key {
        name: "weighted",
        value: Map,
        default: Optional("none"),
        description: "Up to 32 pools or dCDNs with their weights, as in `{ a = 3, b = 1 }`. A \
                      weight of 0 leaves one out",
    },
    Key {
        name: "coverage",
        value: File,
        default: Optional("none"),
        description: "A coverage zone file of Traffic Router's, plain or deep",
    },
    Key {
        name: "nearest",
        value: List(&Text),
        default: Optional("none"),
        description: "The pools to try, the closest first. Each needs a `location`",
    },
    Key {
        name: "fastest",
        value: List(&Text),
        default: Optional("none"),
        description: "Up to 250 pools or dCDNs, to choose from by their \
                      [latencies](routing.md#latencies)",
    },
    Key {
        name: "latencies",
        value: Text,
        default: Optional("none"),
        description: "The file or URL that `fastest` needs, with rows of \
                      `network,step,milliseconds`",
    },
    Key {
        name: "tolerance",
        value: Duration,
        default: Optional("`\"0ms\"`"),
        description: "How much slower than the fastest a step of `fastest` may be, and still win \
                      by being listed earlier",
    },
    Key {
        name: "refresh",
        value: Duration,
        default: Optional("`\"30s\"`"),
        description: "How often the router polls a URL in `latencies`",
    },
    Key {
        name: "pool-prefix",
        value: Text,
        default: Optional("none"),
        description: "For `coverage`, the text that comes before a zone's name in the name of \
                      its pool. The caches of a deep zone are sought in the pools that have this \
                      prefix",
    },
];

const PATH: &[Key] = &[
    Key {
        name: "pattern",
        value: Text,
        default: Required,
        description: "The pattern that the whole normalised path must match, in the same letter \
                      case. `*` stands for any text, and `?` for one character",
    },
    Key {
        name: "route",
        value: List(&Either(&Text, &Table("step"))),
        default: Required,
        description: "The route for those paths, written like a service's",
    },
];

const HASH: &[Key] = &[
    Key {
        name: "query-keys",
        value: List(&Text),
        default: Optional("none"),
        description: "The query parameters that count beside the path",
    },
    Key {
        name: "pattern",
        value: Text,
        default: Optional("none"),
        description: "A regular expression. If it matches the path, only the text of its groups \
                      counts",
    },
    Key {
        name: "spread",
        value: Integer,
        default: Optional("1"),
        description: "Over how many surrogates, up to 8, one object is spread. The client's /24 \
                      or /56 chooses among them",
    },
];

const CORS: &[Key] = &[
    Key {
        name: "origins",
        value: List(&Text),
        default: Required,
        description: "The origins that are allowed, such as `\"https://player.example.com\"`, or \
                      `\"*\"` for all",
    },
    Key {
        name: "methods",
        value: List(&Text),
        default: Optional("`[\"GET\", \"HEAD\"]`"),
        description: "The methods that a preflight allows",
    },
    Key {
        name: "headers",
        value: List(&Text),
        default: Optional("`[\"range\"]`"),
        description: "The request headers that a preflight allows",
    },
    Key {
        name: "max-age",
        value: Integer,
        default: Optional("600"),
        description: "How many seconds a browser may keep a preflight's answer",
    },
    Key {
        name: "credentials",
        value: Boolean,
        default: Optional("`false`"),
        description: "With `true`, a browser may send cookies",
    },
];

const SIGNING: &[Key] = &[
    Key {
        name: "verify",
        value: List(&File),
        default: Required,
        description: "Files with JWK sets. They hold the keys that verify tokens, and the keys \
                      that decrypt claims",
    },
    Key {
        name: "sign",
        value: File,
        default: Optional("none"),
        description: "A file with our private JWK, which signs the new tokens. Without it, a \
                      viewer keeps the token that it came with",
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
        description: "The issuers whose tokens are accepted",
    },
    Key {
        name: "audience",
        value: List(&Text),
        default: Optional("none"),
        description: "The names that the claim `aud` may have, beside our `issuer` and \
                      `provider-id`",
    },
    Key {
        name: "package-attribute",
        value: Text,
        default: Optional("`\"URISigningPackage\"`"),
        description: "The URL's parameter that holds the token",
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
        description: "The departures from RFC 9246 that are allowed: `\"no-cdniuc\"`, \
                      `\"no-kid\"`, `\"cookie\"`, `\"path-segment\"` or `\"short-key\"`",
    },
];

const POOL: &[Key] = &[
    Key {
        name: "name",
        value: Text,
        default: Required,
        description: "The name by which routes call the pool. No other pool or dCDN may have it",
    },
    Key {
        name: "footprint",
        value: List(&Text),
        default: Optional("everywhere"),
        description: "The clients that the pool accepts: prefixes, addresses, AS numbers \
                      (`\"as64500\"`), countries (`\"nl\"`) and subdivisions (`\"us-ny\"`). The \
                      router clears the host bits of a prefix",
    },
    Key {
        name: "footprint-file",
        value: File,
        default: Optional("none"),
        description: "A file with more entries for `footprint`, one on each line. The router \
                      ignores `#` comments, title rows and further columns",
    },
    Key {
        name: "surrogates",
        value: List(&Table("surrogate")),
        default: Required,
        description: "The pool's servers",
    },
    Key {
        name: "location",
        value: Table("location"),
        default: Optional("none"),
        description: "Where the pool is, for a `nearest` step",
    },
    Key {
        name: "health",
        value: Table("health"),
        default: Optional("none"),
        description: "How the router learns [whether the surrogates are up](health.md). Without \
                      this table they count as up",
    },
    Key {
        name: "min-up",
        value: Number,
        default: Optional("0"),
        description: "The share of the pool's weight, from 0 to 1, that [must be \
                      up](health.md#min-up) for the pool to accept viewers",
    },
    Key {
        name: "dns-hash",
        value: Text,
        default: Optional("`\"query\"`"),
        description: "[Who gets the same DNS answer](routing.md#choosing-surrogates-by-dns). With \
                      `\"query\"` each answer is drawn afresh, with `\"client\"` a /24 or /56 \
                      keeps its answer, and with `\"name\"` everyone gets the same",
    },
    Key {
        name: "load",
        value: Table("load"),
        default: Optional("none"),
        description: "How the router learns [how full the surrogates are](load.md#readings). \
                      Without this table no surrogate sheds",
    },
    Key {
        name: "scheme",
        value: Text,
        default: Optional("the viewer's"),
        description: "The scheme of the `Location`: `\"http\"` or `\"https\"`",
    },
    Key {
        name: "path-prefix",
        value: Text,
        default: Optional("none"),
        description: "Text that comes before the path in the `Location`. It starts and ends with \
                      `/`",
    },
    Key {
        name: "include-redirecting-host",
        value: Boolean,
        default: Optional("`false`"),
        description: "With `true`, the host that the viewer asked for comes between the prefix \
                      and the path",
    },
];

const SURROGATE: &[Key] = &[
    Key {
        name: "host",
        value: Text,
        default: Required,
        description: "The surrogate's name or address, with an optional port. The hash goes by \
                      it, so a change moves the surrogate's objects",
    },
    Key {
        name: "addresses",
        value: List(&Text),
        default: Optional("none"),
        description: "The addresses that a DNS answer gives. Without any, the answer is `host` \
                      itself. If `host` lies in one of our zones, it resolves to these addresses",
    },
    Key {
        name: "weight",
        value: Integer,
        default: Optional("1"),
        description: "The surrogate's share of the viewers, relative to the other weights of the \
                      pool. It is at most 1,000,000",
    },
    Key {
        name: "name",
        value: Text,
        default: Optional("the first label of `host`"),
        description: "A short name, by which health reports, deep coverage zones and `/drain` may \
                      call the surrogate",
    },
];

const LOCATION: &[Key] = &[
    Key {
        name: "latitude",
        value: Number,
        default: Required,
        description: "The coordinates, in degrees",
    },
    Key {
        name: "longitude",
        value: Number,
        default: Required,
        description: "The coordinates, in degrees",
    },
];

const HEALTH: &[Key] = &[
    Key {
        name: "protocol",
        value: Text,
        default: Optional("the schemes that viewers are given"),
        description: "The kind of probe: `\"http\"`, `\"https\"` or `\"tcp\"`. The router probes \
                      each address of a server",
    },
    Key {
        name: "path",
        value: Text,
        default: Optional("`\"/\"`"),
        description: "The path that a probe asks for",
    },
    Key {
        name: "host",
        value: Text,
        default: Optional("the server's own"),
        description: "The name that a probe gives in `Host` and in TLS, for a server with virtual \
                      hosts",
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
        description: "More headers for the probe's request. The router never logs or shows their \
                      values",
    },
    Key {
        name: "status",
        value: List(&Integer),
        default: Optional("200 to 399"),
        description: "The statuses that pass. A probe follows only a redirect that does not pass",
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
        description: "With `false`, an HTTPS probe accepts any certificate. The router still \
                      checks the certificate of a `source`",
    },
    Key {
        name: "interval",
        value: Duration,
        default: Optional("`\"2s\"`"),
        description: "The time between probes, give or take a tenth. It is also the time between \
                      polls of `source`",
    },
    Key {
        name: "timeout",
        value: Duration,
        default: Optional("`\"1s\"`"),
        description: "How long one probe may take",
    },
    Key {
        name: "rise",
        value: Integer,
        default: Optional("2"),
        description: "How many good results in a row bring a server up, and how many bad ones \
                      take it down. The very first result counts at once",
    },
    Key {
        name: "fall",
        value: Integer,
        default: Optional("2"),
        description: "How many good results in a row bring a server up, and how many bad ones \
                      take it down. The very first result counts at once",
    },
    Key {
        name: "ca",
        value: File,
        default: Optional("the system's"),
        description: "A file with the authorities for HTTPS, or with a self-signed server's own \
                      certificate",
    },
    Key {
        name: "source",
        value: List(&Text),
        default: Optional("none"),
        description: "Files or URLs with [a monitor's reports](health.md#reports-from-a-monitor). \
                      A server that the report does not list is up. With a `source`, probes run \
                      only if `protocol`, `path`, `host`, `port`, `headers`, `status`, `body` or \
                      `verify` is set",
    },
];

const LOAD: &[Key] = &[
    Key {
        name: "source",
        value: Text,
        default: Optional("the replies to the pool's HTTP probes"),
        description: "A file or URL with readings such as `{\"edge1\": 0.93}`, or the URL of a \
                      Prometheus query",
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
        description: "How often the router takes readings and acts on them",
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
        description: "A file with the authorities for an `https` source",
    },
];

const DCDN: &[Key] = &[
    Key {
        name: "name",
        value: Text,
        default: Required,
        description: "The name by which routes call the dCDN. No other pool or dCDN may have it",
    },
    Key {
        name: "provider-id",
        value: Text,
        default: Optional("none"),
        description: "The dCDN's ID. The router does not send it a request that has already been \
                      there",
    },
    Key {
        name: "fci",
        value: Text,
        default: Optional("none"),
        description: "The file or URL of the dCDN's advertisement. A dCDN needs `fci`, `ri`, or \
                      both",
    },
    Key {
        name: "refresh",
        value: Duration,
        default: Optional("`\"30s\"`"),
        description: "How often the router polls a URL in `fci`. It looks at a file twice a \
                      second",
    },
    Key {
        name: "telemetry",
        value: Text,
        default: Optional("the advertised URL, if it has the advertisement's origin"),
        description: "A file or URL with the present load on the dCDN's capacity limits. It holds \
                      `{\"source\": {\"metric\": 12}}`, `{\"metric\": 12}` or a number",
    },
    Key {
        name: "certificate-names",
        value: List(&Text),
        default: Optional("the hosts of its `https` URLs"),
        description: "Under `[peer-tls]`, a caller whose certificate has one of these names gets \
                      this dCDN's metadata from `/mi`",
    },
    Key {
        name: "ri",
        value: Text,
        default: Optional("none"),
        description: "The URL of the dCDN's Redirection interface. The router resolves its host \
                      every 5 seconds",
    },
    Key {
        name: "timeout",
        value: Duration,
        default: Optional("`\"200ms\"`"),
        description: "How long a viewer waits for one RI call",
    },
    Key {
        name: "dialect",
        value: Text,
        default: Optional("`\"rfc7975\"`"),
        description: "The dialect of the RI that the dCDN speaks: `\"rfc7975\"`, `\"draft-01\"` \
                      or `\"svta\"`",
    },
    Key {
        name: "health",
        value: Table("health"),
        default: Optional("none"),
        description: "How the router [checks the dCDN's targets and its \
                      RI](health.md#a-dcdn-that-dies). Without this table they count as up",
    },
    Key {
        name: "max-stale",
        value: Duration,
        default: Optional("`\"1h\"`"),
        description: "How long the router uses the advertisement while it cannot be fetched. \
                      After that, the dCDN is only a last resort",
    },
    Key {
        name: "loop-marks",
        value: Boolean,
        default: Optional("`false`"),
        description: "With `true`, the redirects to the dCDN's advertised targets carry [loop \
                      marks](peering.md#loop-marks)",
    },
    Key {
        name: "token-file",
        value: File,
        default: Optional("none"),
        description: "A file with the bearer token that the router sends to the dCDN",
    },
    Key {
        name: "request-headers",
        value: List(&Text),
        default: Optional("none"),
        description: "The viewer's headers that an RI request passes on. The router caches the \
                      answer separately for each value",
    },
    Key {
        name: "response-headers",
        value: List(&Text),
        default: Optional("none"),
        description: "The headers that the dCDN's answer may give to the viewer",
    },
    Key {
        name: "client-mask",
        value: Table("lengths"),
        default: Optional("whole addresses"),
        description: "How much of a client's address an RI request passes on, as in `{ ipv4 = 24, \
                      ipv6 = 48 }`",
    },
];

const UCDN: &[Key] = &[
    Key {
        name: "provider-id",
        value: Text,
        default: Required,
        description: "The uCDN's ID, which is the last entry in the `cdn-path` of its RI \
                      requests",
    },
    Key {
        name: "hosts",
        value: List(&Text),
        default: Optional("those in `metadata`"),
        description: "More hosts that the uCDN may ask about. The router also routes viewers who \
                      come with such a host, unless a service has it",
    },
    Key {
        name: "metadata",
        value: Text,
        default: Optional("none"),
        description: "The file or URL of the uCDN's HostIndex (RFC 8006), which lists its hosts \
                      and their rules",
    },
    Key {
        name: "refresh",
        value: Duration,
        default: Optional("`\"30s\"`"),
        description: "How often the router polls a URL in `metadata`. It looks at a file twice a \
                      second",
    },
    Key {
        name: "max-stale",
        value: Duration,
        default: Optional("`\"1h\"`"),
        description: "How long the router uses metadata that is no longer fresh and cannot be \
                      fetched",
    },
    Key {
        name: "link-origins",
        value: List(&Text),
        default: Optional("none"),
        description: "The origins to which the metadata's Links may lead, beside the document's \
                      own",
    },
    Key {
        name: "surrogate-metadata",
        value: List(&Text),
        default: Optional("`[\"MI.SourceMetadata\"]`"),
        description: "The types of metadata that our surrogates enforce, beside those that the \
                      router enforces",
    },
    Key {
        name: "dns-target",
        value: Table("dns-target"),
        default: Optional("none"),
        description: "The name to which the uCDN sends viewers by CNAME",
    },
    Key {
        name: "http-target",
        value: Table("http-target"),
        default: Optional("none"),
        description: "The place to which the uCDN redirects viewers",
    },
    Key {
        name: "fallback-target",
        value: Table("fallback-target"),
        default: Optional("none"),
        description: "The place to which we return viewers, if the metadata names none",
    },
    Key {
        name: "delivery-protocols",
        value: List(&Text),
        default: Optional("both"),
        description: "The protocols by which we deliver for the uCDN: `\"http/1.1\"` and \
                      `\"https/1.1\"`",
    },
    Key {
        name: "capacity-limits",
        value: List(&Table("capacity-limit")),
        default: Optional("none"),
        description: "The capacity limits that we advertise to the uCDN (RFC 9808)",
    },
    Key {
        name: "certificate-names",
        value: List(&Text),
        default: Optional("the host of an `https` `metadata`"),
        description: "Under `[peer-tls]`, the caller's certificate must have one of these DNS \
                      names. A wildcard in the certificate does not count",
    },
    Key {
        name: "token-file",
        value: File,
        default: Optional("none"),
        description: "A file with the bearer token that the uCDN must send. If \
                      `certificate-names` is not set, the token is enough, and the listener then \
                      also takes callers without a certificate",
    },
];

const DNS_TARGET: &[Key] = &[Key {
    name: "host",
    value: Text,
    default: Required,
    description: "The name, which must lie in one of our zones",
}];

const HTTP_TARGET: &[Key] = &[
    Key {
        name: "host",
        value: Text,
        default: Required,
        description: "A host of this router, with an optional port",
    },
    Key {
        name: "scheme",
        value: Text,
        default: Optional("none"),
        description: "The scheme and the path prefix of the uCDN's redirects, written like a \
                      pool's",
    },
    Key {
        name: "path-prefix",
        value: Text,
        default: Optional("none"),
        description: "The scheme and the path prefix of the uCDN's redirects, written like a \
                      pool's",
    },
    Key {
        name: "include-redirecting-host",
        value: Boolean,
        default: Optional("`false`"),
        description: "With `true`, the uCDN puts the host that the viewer asked for between the \
                      prefix and the path",
    },
];

const FALLBACK_TARGET: &[Key] = &[
    Key {
        name: "host",
        value: Text,
        default: Required,
        description: "The uCDN's host, with an optional port",
    },
    Key {
        name: "scheme",
        value: Text,
        default: Optional("the viewer's"),
        description: "The scheme of the redirect: `\"http\"` or `\"https\"`",
    },
];

const CAPACITY_LIMIT: &[Key] = &[
    Key {
        name: "limit-type",
        value: Text,
        default: Required,
        description: "What is limited: `\"egress\"`, `\"requests\"`, `\"sessions\"`, \
                      `\"storage-size\"`, `\"storage-objects\"` or `\"cache-size\"`",
    },
    Key {
        name: "maximum-hard",
        value: Integer,
        default: Required,
        description: "The load at which the uCDN must stop sending viewers",
    },
    Key {
        name: "maximum-soft",
        value: Integer,
        default: Optional("none"),
        description: "The load at which the uCDN should begin to send fewer viewers",
    },
    Key {
        name: "current",
        value: Either(&Integer, &Table("current")),
        default: Optional("none"),
        description: "The present load, or [where the router reads \
                      it](load.md#the-load-on-a-capacity-limit)",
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
        description: "A file or URL that holds a number or `{\"egress\": 12}`, or the URL of a \
                      Prometheus query",
    },
    Key {
        name: "name",
        value: Text,
        default: Optional("the only reading"),
        description: "The name of the reading to use, if the source has several",
    },
    Key {
        name: "label",
        value: Text,
        default: Optional("`\"instance\"`"),
        description: "The label that holds `name` in Prometheus's reply",
    },
    Key {
        name: "interval",
        value: Duration,
        default: Optional("`\"2s\"`"),
        description: "How often the router reads the source",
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
        description: "A file with the authorities for an `https` source",
    },
];
