//! The floor is the router's own socket path, sending a fixed reply. What the router takes beyond
//! this is its parsing, deciding and rendering. It understands only the requests of this benchmark.

use std::net::SocketAddr;
use std::process::Command;
use std::time::Instant;

use cdni_io::{Group, Handler, Limits, Net, Origin, Progress, Shard, Sockets, StreamId};

use super::{Door, HOST, Site};
use crate::probe::PATH;
use crate::table::{DEFAULT, target_name};
use crate::tools::Cpus;

const DOORS: [Door; 3] = [Door::Http, Door::Dns, Door::Ri];

pub fn prepare(site: &Site) -> anyhow::Result<Command> {
    let mut command = site.command(Cpus::Server, &std::env::current_exe()?)?;
    command
        .arg("--serve-floor")
        .args(DOORS.map(|door| site.at(door).to_string()));
    Ok(command)
}

/// Serves until the process is ended.
pub fn serve(addresses: &[SocketAddr]) -> anyhow::Result<()> {
    let mut sockets = [Sockets::default()];
    for (door, &address) in DOORS.into_iter().zip(addresses) {
        Group::bind(address, 1, door == Door::Dns, false)?.deal(&mut sockets, door as usize)?;
    }
    let [sockets] = sockets;
    Shard::start(0, sockets, Limits::default(), Floor::new)?.join();
    Ok(())
}

pub fn ri_body() -> String {
    let http = serde_json::json!({
        "sc-status": 302, "sc-version": "HTTP/1.1", "sc-reason": "Found",
        "cs-uri": format!("http://{HOST}{PATH}"), "sc-(location)": location(),
    });
    serde_json::json!({"http": http, "scope": {"iprange": ["198.51.100.0/24"]}, "cdn-path": ["AS64496:0", "AS64500:0"]}).to_string()
}

fn location() -> String {
    format!("http://{}{PATH}", target_name(DEFAULT))
}

struct Floor {
    redirect: String,
    ri: String,
    alias: Vec<u8>,
}

impl Floor {
    fn new() -> Self {
        let date = "Date: Thu, 01 Jan 1970 00:00:00 GMT";
        let body = ri_body();
        let kind = cdni_policy::ri::RESPONSE_TYPE;
        let name: Vec<_> = target_name(DEFAULT)
            .split('.')
            .chain([""])
            .flat_map(|label| [&[label.len() as u8], label.as_bytes()].concat())
            .collect();
        Self {
            redirect: format!(
                "HTTP/1.1 302 Found\r\n{date}\r\nLocation: {}\r\nCache-Control: private\r\nContent-Length: 0\r\n\r\n",
                location()
            ),
            ri: format!(
                "HTTP/1.1 200 OK\r\n{date}\r\nCache-Control: public, max-age=30\r\nContent-Type: {kind}\r\nContent-Length: {}\r\n\r\n{body}",
                body.len()
            ),
            alias: [
                &[0xc0, 12, 0, 5, 0, 1, 0, 0, 0, 30, 0, name.len() as u8],
                &name[..],
            ]
            .concat(),
        }
    }

    /// Writes the query back as a reply, with the alias between its question and its OPT record.
    fn answer(&self, query: &[u8], output: &mut Vec<u8>) {
        if let Some((front, opt)) = query.split_at_checked(12 + HOST.len() + 2 + 4) {
            for part in [
                &front[..2],
                &[0x84, 0, 0, 1, 0, 1],
                &front[8..],
                &self.alias,
                opt,
            ] {
                output.extend_from_slice(part);
            }
        }
    }
}

impl Handler for Floor {
    type State = Door;

    fn begin(&mut self, _now: Instant) {}

    fn accept(&mut self, tag: usize, _peer: SocketAddr) -> Option<Door> {
        Some(DOORS[tag])
    }

    fn read(
        &mut self,
        _id: StreamId,
        door: &mut Door,
        input: &[u8],
        output: &mut Vec<u8>,
    ) -> Progress {
        let reply = match door {
            Door::Http if input.ends_with(b"\r\n\r\n") => &self.redirect,
            Door::Ri if input.ends_with(b"}") => &self.ri,
            Door::Dns if input.len() >= 2 && input.len() >= 2 + usize::from(input[1]) => {
                output.extend_from_slice(&[0, input[1] + self.alias.len() as u8]);
                self.answer(&input[2..2 + usize::from(input[1])], output);
                return Progress::Done(2 + usize::from(input[1]));
            }
            _ => return Progress::Incomplete,
        };
        output.extend_from_slice(reply.as_bytes());
        if input.ends_with(b"close\r\n\r\n") {
            Progress::Last(input.len())
        } else {
            Progress::Done(input.len())
        }
    }

    fn datagram(&mut self, _origin: &Origin, payload: &[u8], output: &mut Vec<u8>) {
        self.answer(payload, output);
    }

    fn turn(&mut self, _net: &mut Net<Door>) -> Option<Instant> {
        None
    }
}
