//! This module is the viewers' stub resolver. Each subnet keeps its answer for the TTL that is left.

use std::cell::RefCell;
use std::collections::HashMap;
use std::net::Ipv4Addr;
use std::time::{Duration, Instant};

use hickory_proto::op::Message;
use hickory_proto::rr::RData;
use tokio::net::UdpSocket;
use tokio::sync::Semaphore;
use tokio::time::timeout;

use super::audience::PATIENCE;
use super::layout;
use crate::probe;

pub struct Stub {
    resolvers: u8,
    answers: RefCell<HashMap<u16, Answer>>,
    sockets: Semaphore,
}

struct Answer {
    addresses: Vec<Ipv4Addr>,
    expiry: Instant,
}

impl Stub {
    pub fn new(resolvers: u8) -> Self {
        Self {
            resolvers,
            answers: RefCell::default(),
            sockets: Semaphore::new(SOCKETS),
        }
    }

    /// Returns the service's addresses for a subnet. It makes one attempt.
    pub async fn resolve(&self, subnet: u16) -> anyhow::Result<Vec<Ipv4Addr>> {
        if let Some(answer) = self.answers.borrow().get(&subnet)
            && Instant::now() < answer.expiry
        {
            return Ok(answer.addresses.clone());
        }
        let mut addresses = Vec::new();
        let mut ttl = 0;
        for record in &self.ask(subnet).await?.answers {
            if let RData::A(address) = record.data {
                addresses.push(address.0);
                ttl = record.ttl;
            }
        }
        let answer = Answer {
            addresses: addresses.clone(),
            expiry: Instant::now() + Duration::from_secs(ttl.into()),
        };
        self.answers.borrow_mut().insert(subnet, answer);
        Ok(addresses)
    }

    async fn ask(&self, subnet: u16) -> anyhow::Result<Message> {
        let _permit = timeout(PATIENCE, self.sockets.acquire()).await??;
        let resolver = layout::resolver((subnet % u16::from(self.resolvers)) as u8);
        let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        socket.connect((resolver, 53)).await?;
        let query = probe::query(layout::subnet(subnet).into());
        socket.send(&query).await?;
        let mut reply = [0; 1232];
        let length = timeout(PATIENCE, socket.recv(&mut reply)).await??;
        Ok(Message::from_vec(&reply[..length])?)
    }
}

/// No more queries than this are open at once, so that a stall overflows no resolver's socket.
const SOCKETS: usize = 128;
