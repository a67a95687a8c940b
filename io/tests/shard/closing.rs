//! How either side ends a connection.

use std::io::ErrorKind;
use std::net::Shutdown;
use std::time::Duration;

use cdni_io::Net;
use socket2::SockRef;

use crate::support::{Report, Server};

#[test]
fn a_close_by_the_client_is_in_good_order() {
    let mut server = Server::start();
    server.connect().expect_echo();
    server.expect(Report::Closed(Ok(())));
    let (open, _) = server.run(Net::take_stock);
    assert_eq!(open, 0);
}

#[test]
fn a_reset_by_the_client_is_an_error() {
    let mut server = Server::start();
    let mut client = server.connect();
    client.expect_echo();
    SockRef::from(&client.stream)
        .set_linger(Some(Duration::ZERO))
        .unwrap();
    drop(client);
    server.expect(Report::Closed(Err(ErrorKind::ConnectionReset)));
}

#[test]
fn a_client_that_has_shut_its_side_still_gets_every_reply() {
    for command in ["defer", "defer in order"] {
        let mut server = Server::start();
        let mut client = server.connect();
        server.while_paused(|| {
            client.send(&format!("one\n{command}\n"));
            client.stream.shutdown(Shutdown::Write).unwrap();
        });
        let id = server.deferred();
        server.answer(id, "two\n");
        assert_eq!(client.rest(), "one\ntwo\n", "{command}");
        server.expect(Report::Closed(Ok(())));
    }
}

#[test]
fn nothing_is_read_after_the_last_message_and_its_reply_survives() {
    for command in ["last\n", "abandon\n"] {
        let mut server = Server::start();
        let mut client = server.connect();
        client.send(&format!("{command}{}", "unread\n".repeat(5000)));
        assert_eq!(client.rest(), command);
        drop(client);
        server.expect(Report::Closed(Ok(())));
    }
}

#[test]
fn a_deferred_reply_can_be_the_last() {
    let mut server = Server::start();
    let mut client = server.connect();
    client.send("defer in order\nunread\n");
    let id = server.deferred();
    server.run(move |net| {
        net.answer(id, |_, output| {
            output.extend(b"bye\n");
            true
        })
    });
    assert_eq!(client.rest(), "bye\n");
}

#[test]
fn a_close_by_the_handler_drops_what_is_unsent() {
    let mut server = Server::start();
    let mut client = server.connect();
    client.send("defer\n");
    let id = server.deferred();
    server.run(move |net| {
        net.write(id, |_, output| output.extend(b"unsent\n"));
        net.close(id);
    });
    assert_eq!(client.rest(), "");
    server.expect(Report::Closed(Ok(())));
}
