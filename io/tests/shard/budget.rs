//! The budget of bytes for unfinished requests and replies.

use std::io::ErrorKind;
use std::time::{Duration, Instant};

use cdni_io::Net;

use crate::support::{Client, PATIENCE, Report, Server, accept, listen, pattern};

#[test]
fn the_oldest_unfinished_request_is_closed_and_no_other_connection() {
    let mut server = start(4 * HELD);
    let mut idle = server.connect();
    idle.expect_echo();
    let mut oldest = hold(&server);
    let others = [(); 3].map(|()| hold(&server));
    // More of the same request makes it no younger.
    oldest.send("more");
    server.expect(Report::Incomplete("more".into()));
    idle.expect_echo();

    let youngest = hold(&server);
    server.expect(Report::Closed(Err(ErrorKind::OutOfMemory)));
    assert_eq!(oldest.rest(), "");
    for mut client in others.into_iter().chain([youngest, idle]) {
        client.expect_echo();
    }
    server.wait_for_held(|bytes| bytes == 0);
}

#[test]
fn a_whole_message_makes_its_connection_young_again() {
    let mut server = start(4096);
    let mut clients = ["a", "b", "c", "d"].map(|text| begin_line(&mut server, text));
    clients[0].send("\ne");
    clients[0].expect("a\n");

    let _youngest = begin_line(&mut server, "f");
    assert_eq!(clients[1].rest(), "");
    clients[0].send("\n");
    clients[0].expect("e\n");
    assert_eq!(server.run(Net::take_buffer_use).closed, 1);
    assert_eq!(server.run(Net::take_buffer_use).closed, 0);
}

#[test]
fn messages_do_not_make_the_handlers_bytes_young_again() {
    let server = start(4 * HELD);
    let mut clients = [(); 4].map(|()| hold(&server));
    clients[0].expect_echo_of(&format!("hold {HELD}\n"));
    let _youngest = hold(&server);
    assert_eq!(clients[0].rest(), "");
}

#[test]
fn the_budget_holds_within_one_batch() {
    let mut server = start(4 * HELD);
    let mut clients = [(); 40].map(|()| server.connect());
    for client in &mut clients {
        client.expect_echo();
    }
    server.while_paused(|| {
        for client in &mut clients {
            client.send(&format!("hold {HELD}\n"));
        }
    });
    for _ in 0..36 {
        server.expect(Report::Closed(Err(ErrorKind::OutOfMemory)));
    }
    // The fifth has its bytes before the shard can know.
    assert_eq!(server.most_held(), 5 * HELD);
}

#[test]
fn unread_replies_count_and_one_may_exceed_the_whole_budget() {
    const SIZE: usize = 16 << 20;
    let mut server = start(1 << 20);
    let mut clients = [(); 5].map(|()| {
        let mut client = server.connect();
        client.send(&format!("send {SIZE}\n"));
        client.read(1);
        client
    });
    server.expect(Report::Closed(Err(ErrorKind::OutOfMemory)));
    for client in &mut clients[1..] {
        assert!(client.read(SIZE - 1) == pattern(SIZE)[1..]);
    }
    server.wait_for_held(|bytes| bytes == 0);
}

#[test]
fn a_lower_limit_holds_at_once_and_a_peers_close_gives_its_bytes_back() {
    let mut server = start(8 * HELD);
    let mut clients = [(); 8].map(|()| hold(&server));
    server.run(|net| net.set_buffer_limit(5 * HELD));
    for client in &mut clients[..3] {
        assert_eq!(client.rest(), "");
        server.expect(Report::Closed(Err(ErrorKind::OutOfMemory)));
    }
    assert_eq!(server.run(Net::take_buffer_use).bytes, 5 * HELD);
    drop(clients);
    server.wait_for_held(|bytes| bytes == 0);
}

#[test]
fn an_outgoing_connection_is_outside_the_budget() {
    let mut server = start(4 * HELD);
    let listener = listen();
    server.dial(listener.local_addr().unwrap(), None, b"ask\n".into());
    let mut peer = accept(&listener);
    peer.send("half");
    server.expect(Report::Incomplete("half".into()));
    let _clients = [(); 5].map(|()| hold(&server));
    peer.send("\n");
    server.expect(Report::Reply("half".into()));
}

impl Server {
    /// Waits until `is_wanted` holds of the bytes that count for the budget.
    #[track_caller]
    pub fn wait_for_held(&self, is_wanted: impl Fn(usize) -> bool) {
        let deadline = Instant::now() + PATIENCE;
        loop {
            let bytes = self.run(Net::take_buffer_use).bytes;
            if is_wanted(bytes) {
                return;
            }
            assert!(Instant::now() < deadline, "{bytes} bytes are held");
            std::thread::sleep(Duration::from_millis(1));
        }
    }

    fn most_held(&self) -> usize {
        let (sender, most) = std::sync::mpsc::channel();
        self.configure(move |settings| _ = sender.send(settings.most_held));
        most.recv().unwrap()
    }
}

impl Client {
    #[track_caller]
    fn expect_echo_of(&mut self, line: &str) {
        self.send(line);
        self.expect(line);
    }
}

fn start(limit: usize) -> Server {
    let server = Server::start();
    server.run(move |net| net.set_buffer_limit(limit));
    server
}

/// Opens a connection for which the handler holds `HELD` bytes, until its next line.
fn hold(server: &Server) -> Client {
    let mut client = server.connect();
    client.expect_echo_of(&format!("hold {HELD}\n"));
    client
}

/// Opens a connection whose unfinished line takes a buffer of 1 KiB.
fn begin_line(server: &mut Server, text: &str) -> Client {
    let mut client = server.connect();
    client.send(text);
    server.expect(Report::Incomplete(text.into()));
    client
}

const HELD: usize = 100_000;
