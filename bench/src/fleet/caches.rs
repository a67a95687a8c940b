//! This module sets up nginx as the origin, and as a cache with a hard limit on requests.

use std::process::Command;

use super::layout::{Edge, ORIGIN};
use super::options::Options;
use crate::servers::{Site, nginx};
use crate::tools::Cpus;

/// Probes ask for this path. It is not limited, so an edge that is full is still up.
pub const PROBE_PATH: &str = "/health";
/// The origin also serves this file of its folder.
pub const READINGS_FILE: &str = "readings.json";

pub fn path(object: u32) -> String {
    format!("/objects/{object}")
}

pub fn body(path: &str) -> String {
    format!("This is {path}.")
}

pub fn origin(site: &Site) -> anyhow::Result<Command> {
    let body = body("${uri}");
    // The validators of a file change only once a second, which could hide a new reading.
    let server = format!(
        "server {{
            listen {ORIGIN}:80 backlog=4096;
            location = {PROBE_PATH} {{ return 200; }}
            location = /{READINGS_FILE} {{ root .; etag off; if_modified_since off; }}
            location / {{ return 200 '{body}'; }}
        }}"
    );
    nginx::command_on(site, Cpus::Both, ONE_PROCESS, &server)
}

pub fn edge(site: &Site, edge: Edge, options: &Options) -> anyhow::Result<Command> {
    let address = edge.address();
    let capacity = f64::from(options.capacity) * edge.size();
    let per_minute = (60.0 * capacity / options.interval.as_secs_f64()).round();
    let burst = (capacity * BURST).ceil();
    // The size of `keys_zone` bounds the cache to about 450 objects. Unlike `max_size`, it evicts
    // the least recently used at once.
    let server = format!(
        "proxy_cache_path cache keys_zone=objects:64k use_temp_path=off inactive=1h;
        limit_req_zone $server_port zone=capacity:32k rate={per_minute}r/m;
        upstream origin {{ server {ORIGIN}:80; keepalive 32; }}
        server {{
            listen {address}:80 backlog=4096;
            location = {PROBE_PATH} {{ return 200; }}
            location / {{
                limit_req zone=capacity burst={burst} nodelay;
                limit_req_log_level info;
                proxy_pass http://origin;
                proxy_http_version 1.1;
                proxy_set_header Connection '';
                proxy_cache objects;
                proxy_cache_valid 200 1h;
                add_header X-Cache $upstream_cache_status;
            }}
        }}"
    );
    nginx::command_on(site, Cpus::Both, ONE_PROCESS, &server)
}

/// Without a master, one signal kills the whole edge. The user is the namespace's own root.
const ONE_PROCESS: &str = "master_process off; user root root;";
/// An edge absorbs a burst of this share of an interval's capacity. With none it would refuse
/// viewers who merely come close together, and with much more it would hide a short overload.
const BURST: f64 = 0.25;
