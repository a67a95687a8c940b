//! A DNS client. Queries are made by hand, so that they can be wrong; replies are read by hickory.

use std::io::{Read, Write};
use std::net::{IpAddr, SocketAddr, TcpStream, UdpSocket};

use hickory_proto::op::Message;
use hickory_proto::rr::rdata::opt::{EdnsCode, EdnsOption};
use hickory_proto::rr::{Record, RecordType};
use ipnet::IpNet;

use super::{PATIENCE, Router};

#[derive(Clone)]
pub struct Query(pub Vec<u8>);

impl Query {
    pub fn new(name: &str, kind: &str) -> Self {
        let kind = kind
            .parse::<u16>()
            .unwrap_or_else(|_| kind.parse::<RecordType>().unwrap().into());
        let mut bytes = vec![0x12, 0x34, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0];
        for label in name.split('.').chain([""]) {
            bytes.push(label.len() as u8);
            bytes.extend(label.bytes());
        }
        bytes.extend(kind.to_be_bytes().into_iter().chain([0, 1]));
        Self(bytes)
    }

    pub fn id(mut self, id: u16) -> Self {
        self.0[..2].copy_from_slice(&id.to_be_bytes());
        self
    }

    pub fn flags(mut self, flags: u16) -> Self {
        self.0[2..4].copy_from_slice(&flags.to_be_bytes());
        self
    }

    pub fn edns(mut self, version: u8, flags: u16, size: u16, options: &[(u16, &[u8])]) -> Self {
        let option = |&(code, data): &(u16, &[u8])| {
            [
                &code.to_be_bytes(),
                &(data.len() as u16).to_be_bytes(),
                data,
            ]
            .concat()
        };
        let options: Vec<_> = options.iter().flat_map(option).collect();
        self.0[11] += 1;
        self.0.push(0);
        self.0.extend(
            [41, size, version.into(), flags, options.len() as u16]
                .into_iter()
                .flat_map(u16::to_be_bytes),
        );
        self.0.extend(options);
        self
    }

    pub fn subnet(self, subnet: &str) -> Self {
        let subnet: IpNet = subnet.parse().unwrap();
        let (family, octets) = match subnet.addr() {
            IpAddr::V4(address) => (1, address.octets().to_vec()),
            IpAddr::V6(address) => (2, address.octets().to_vec()),
        };
        let data = [
            &[0, family, subnet.prefix_len(), 0],
            &octets[..usize::from(subnet.prefix_len()).div_ceil(8)],
        ]
        .concat();
        self.edns(0, 0, 1232, &[(8, &data)])
    }

    pub fn framed(&self) -> Vec<u8> {
        [&(self.0.len() as u16).to_be_bytes(), &self.0[..]].concat()
    }

    pub fn udp(&self, server: SocketAddr) -> Answer {
        let socket = udp_socket(server);
        socket.send(&self.0).unwrap();
        Answer::receive(&socket)
    }

    pub fn tcp(&self, server: SocketAddr) -> Answer {
        let mut stream = super::http::connect(server);
        stream.write_all(&self.framed()).unwrap();
        Answer::read(&mut stream)
    }
}

/// Connected, so that it takes only replies that come from the address that was asked.
pub fn udp_socket(server: SocketAddr) -> UdpSocket {
    let socket = UdpSocket::bind(if server.is_ipv4() {
        "127.0.0.1:0"
    } else {
        "[::1]:0"
    })
    .unwrap();
    socket.connect(server).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket
}

pub struct Answer(pub Vec<u8>);

impl Answer {
    pub fn receive(socket: &UdpSocket) -> Self {
        let mut bytes = vec![0; 65_535];
        let length = socket.recv(&mut bytes).unwrap();
        Self(bytes[..length].into())
    }

    pub fn read(stream: &mut TcpStream) -> Self {
        let mut length = [0; 2];
        stream.read_exact(&mut length).unwrap();
        let mut bytes = vec![0; u16::from_be_bytes(length).into()];
        stream.read_exact(&mut bytes).unwrap();
        Self(bytes)
    }

    pub fn message(&self) -> Message {
        Message::from_vec(&self.0).unwrap()
    }

    pub fn flags(&self) -> u16 {
        u16::from_be_bytes([self.0[2], self.0[3]])
    }

    pub fn subnet(&self) -> Option<(String, u8)> {
        match self.message().edns?.option(EdnsCode::Subnet)? {
            EdnsOption::Subnet(subnet) => Some((
                format!("{}/{}", subnet.addr(), subnet.source_prefix()),
                subnet.scope_prefix(),
            )),
            _ => None,
        }
    }

    /// The reply in one line: `NoError aa A 192.0.2.1 /24`, with other sections after `|` and `+`.
    pub fn summary(&self) -> String {
        let message = self.message();
        let mut words = vec![format!("{:?}", message.metadata.response_code)];
        words.extend(
            [(0x400, "aa"), (0x200, "tc")]
                .iter()
                .filter(|(bit, _)| self.flags() & bit != 0)
                .map(|(_, name)| name.to_string()),
        );
        words.extend(
            message
                .answers
                .iter()
                .map(|record| format!("{} {}", record.record_type(), record.data)),
        );
        let owned = |mark, record: &Record| {
            format!(
                "{mark} {} {}",
                record.name.to_lowercase(),
                record.record_type()
            )
        };
        words.extend(message.authorities.iter().map(|record| owned('|', record)));
        words.extend(
            message
                .additionals
                .iter()
                .map(|record| format!("{} {}", owned('+', record), record.data)),
        );
        words.extend(self.subnet().map(|(_, scope)| format!("/{scope}")));
        words.join(" ")
    }
}

impl Router {
    /// The summary of the answer to `name type [subnet]`, which must be the same over UDP and TCP.
    #[track_caller]
    pub fn dig(&self, question: &str) -> String {
        let words: Vec<_> = question.split(' ').collect();
        let query = words
            .get(2)
            .into_iter()
            .fold(Query::new(words[0], words[1]), |query, subnet| {
                query.subnet(subnet)
            });
        let answer = query.udp(self.at("dns"));
        assert_eq!(
            answer.subnet().map(|(subnet, _)| subnet).as_deref(),
            words.get(2).copied(),
            "{question}"
        );
        assert_eq!(
            query.tcp(self.at("dns")).summary(),
            answer.summary(),
            "{question}"
        );
        answer.summary()
    }

    #[track_caller]
    pub fn expect_answers(&self, cases: &[(&str, &str)]) {
        for (question, want) in cases {
            assert_eq!(self.dig(question), *want, "{question}");
        }
    }
}
