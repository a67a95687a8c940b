//! Every server is set up for this zone and host.

pub const ZONE: &str = "cdn.example.com";
pub const HOST: &str = "video.cdn.example.com";

/// The DNS peers need these SOA and NS records written out.
pub const ZONE_HEAD: &str =
    "$TTL 30\n@ SOA ns1 hostmaster 1 7200 1800 259200 30\n@ NS ns1\nns1 A 127.0.0.1\n";
