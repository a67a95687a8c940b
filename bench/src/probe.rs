//! This module makes the requests that the servers are sent, and has a plain client that checks
//! their answers one by one.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream, UdpSocket};
use std::time::Duration;

use anyhow::{Context, ensure};
use hickory_proto::op::{Edns, Message, Query};
use hickory_proto::rr::rdata::opt::{ClientSubnet, EdnsOption};
use hickory_proto::rr::{Name, RecordType};
use ipnet::IpNet;

use crate::servers::{Door, HOST};
use crate::table::{Client, target_name};

pub const PATH: &str = "/vod/1/movie.mp4";

pub fn request(door: Door, client: &Client) -> Vec<u8> {
    request_for(door, client, PATH)
}

pub fn request_for(door: Door, client: &Client, path: &str) -> Vec<u8> {
    let address = client.subnet.addr();
    match door {
        Door::Http => {
            format!("GET {path} HTTP/1.1\r\nHost: {HOST}\r\nX-Forwarded-For: {address}\r\n\r\n")
                .into()
        }
        Door::Ri => {
            let http = serde_json::json!({"c-ip": address, "cs-uri": format!("http://{HOST}{path}"), "cs-method": "GET", "cs-version": "HTTP/1.1"});
            let body = serde_json::json!({"http": http, "cdn-path": ["AS64496:0"]}).to_string();
            let kind = cdni_policy::ri::REQUEST_TYPE;
            format!(
                "POST /ri HTTP/1.1\r\nHost: rr\r\nContent-Type: {kind}\r\nContent-Length: {}\r\n\r\n{body}",
                body.len()
            )
            .into()
        }
        Door::Dns => query(client.subnet),
    }
}

/// Returns a query for the usual host's IPv4 addresses, on behalf of `subnet`.
pub fn query(subnet: IpNet) -> Vec<u8> {
    let mut edns = Edns::new();
    edns.set_max_payload(1232)
        .options_mut()
        .insert(EdnsOption::Subnet(ClientSubnet::from(subnet)));
    let mut query = Message::query();
    query.metadata.recursion_desired = true;
    query
        .add_query(Query::query(
            Name::from_ascii(HOST).expect("a name"),
            RecordType::A,
        ))
        .set_edns(edns);
    query.to_vec().expect("a small query")
}

type Exchange = Box<dyn FnMut(&[u8]) -> anyhow::Result<String>>;

pub fn verify(
    door: Door,
    server: SocketAddr,
    clients: &[Client],
    timeout: Duration,
) -> anyhow::Result<()> {
    let mut ask: Exchange = if door == Door::Dns {
        let socket = UdpSocket::bind("127.0.0.1:0")?;
        socket.connect(server)?;
        socket.set_read_timeout(Some(timeout))?;
        Box::new(move |query| ask_dns(&socket, query))
    } else {
        let mut stream = BufReader::new(TcpStream::connect(server)?);
        stream.get_ref().set_read_timeout(Some(timeout))?;
        Box::new(move |request| ask_http(&mut stream, request))
    };
    for client in clients {
        let answer = ask(&request(door, client))?;
        let target = target_name(client.target);
        let right = if door == Door::Dns {
            answer == format!("{target}.")
        } else {
            answer.contains(&format!("http://{target}{PATH}"))
        };
        ensure!(
            right,
            "{} should get {target}, and got {answer:?}",
            client.subnet
        );
    }
    Ok(())
}

fn ask_dns(socket: &UdpSocket, query: &[u8]) -> anyhow::Result<String> {
    let mut reply = [0; 1232];
    socket.send(query)?;
    let length = socket.recv(&mut reply)?;
    Ok(Message::from_vec(&reply[..length])?
        .answers
        .first()
        .context("no answer")?
        .data
        .to_string())
}

fn ask_http(stream: &mut BufReader<TcpStream>, request: &[u8]) -> anyhow::Result<String> {
    stream.get_mut().write_all(request)?;
    let mut response = String::new();
    while !response.ends_with("\r\n\r\n") {
        ensure!(
            stream.read_line(&mut response)? > 0,
            "the connection closed"
        );
    }
    let length = response
        .to_lowercase()
        .lines()
        .find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
    stream
        .take(length.unwrap_or(0))
        .read_to_string(&mut response)?;
    Ok(response)
}
