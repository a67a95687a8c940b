//! TLS, with the shard as the server and as the client.

use std::io::{ErrorKind, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::Arc;

use cdni_io::tls::rustls::crypto::aws_lc_rs::kx_group;
use cdni_io::tls::rustls::{
    ClientConfig, ClientConnection, HandshakeKind, RootCertStore, ServerConfig, ServerConnection,
    StreamOwned,
};
use cdni_io::tls::{
    Identity, client_config, client_config_offering, read_authorities, server_config,
};

use crate::support::{Client, Report, Server, accept, listen, pattern};

#[test]
fn a_secured_connection_carries_messages_and_closes_with_notice() {
    const SIZE: usize = 8 << 20;
    let pki = Pki::new();
    let mut server = pki.start_server();
    let mut plain = server.connect();
    plain.expect_echo();
    plain.send("secure\n");

    let mut client = over_tls(pki.client_connection(), plain);
    client.expect_echo();
    server.expect(Report::Secured {
        protocol: Some(PROTOCOL.into()),
    });
    client.send(&format!("send {SIZE}\nlast\n"));
    assert!(client.read(SIZE) == pattern(SIZE));
    // rustls reports an end without close_notify as an error.
    assert_eq!(client.rest(), "last\n");
}

#[test]
fn the_handshake_may_arrive_together_with_the_message_before_it() {
    let pki = Pki::new();
    let server = pki.start_server();
    let mut plain = server.connect();
    let mut connection = pki.client_connection();
    server.while_paused(|| {
        plain.send("secure\n");
        connection.write_tls(&mut plain.stream).unwrap();
    });
    over_tls(connection, plain).expect_echo();
}

#[test]
fn a_handshake_and_half_a_record_count_for_the_budget_and_an_idle_session_does_not() {
    let pki = Pki::new();
    let server = pki.start_server();
    let mut plain = server.connect();
    plain.send("secure\n");
    server.wait_for_held(|bytes| bytes > 0);
    let mut client = over_tls(pki.client_connection(), plain);
    client.expect_echo();
    server.wait_for_held(|bytes| bytes == 0);

    let line = "x".repeat(16_000) + "\n";
    let session = &mut client.stream.conn;
    session.writer().write_all(line.as_bytes()).unwrap();
    let mut record = Vec::new();
    session.write_tls(&mut record).unwrap();
    let mut sent = 0;
    // The first two pieces end inside the record's header.
    for end in [1, 4, 8000, record.len() - 1] {
        server.while_paused(|| client.stream.sock.write_all(&record[sent..end]).unwrap());
        sent = end;
    }
    server.wait_for_held(|bytes| bytes >= sent);
    client.stream.sock.write_all(&record[sent..]).unwrap();
    client.expect(&line);
    server.wait_for_held(|bytes| bytes == 0);
    client.expect_echo();
}

#[test]
fn a_client_that_speaks_no_tls_gets_an_alert() {
    const ALERT_RECORD: u8 = 21;
    let server = Pki::new().start_server();
    let mut client = server.connect();
    client.send("secure\nthis is no handshake\n");
    assert_eq!(client.rest().bytes().next(), Some(ALERT_RECORD));
}

#[test]
fn a_connection_without_tls_settings_is_closed() {
    let server = Server::start();
    let mut client = server.connect();
    client.send("secure\n");
    assert_eq!(client.rest(), "");
}

#[test]
fn an_outgoing_connection_sends_its_request_after_the_handshake() {
    let mut server = Server::start();
    let _peer = dial_and_reply(&server);
    server.expect(Report::Secured {
        protocol: Some(PROTOCOL.into()),
    });
    server.expect(Report::Reply("reply".into()));
}

#[test]
fn an_outgoing_connection_refuses_a_certificate_for_another_name() {
    let pki = Pki::new();
    let mut server = Server::start();
    let listener = listen();
    let tls = (pki.client, "other.test".try_into().unwrap());
    server.dial(listener.local_addr().unwrap(), Some(tls), "secret\n".into());

    let mut connection = ServerConnection::new(pki.server).unwrap();
    assert!(
        connection
            .complete_io(&mut accept(&listener).stream)
            .is_err()
    );
    server.expect(Report::Closed(Err(ErrorKind::Other)));
}

#[test]
fn a_close_notify_is_answered_after_the_replies_and_ends_the_connection() {
    let pki = Pki::new();
    let mut server = pki.start_server();
    let mut client = secure(&server, pki.client_connection());
    client.send("defer\nhello\n");
    client.stream.conn.send_close_notify();
    client.stream.flush().unwrap();

    let id = server.deferred();
    server.answer(id, "late\n");
    assert_eq!(client.rest(), "hello\nlate\n");
    server.expect(Report::Closed(Ok(())));
}

#[test]
fn only_a_close_notify_ends_an_outgoing_connection_in_good_order() {
    for (notifies, want) in [(true, Ok(())), (false, Err(ErrorKind::UnexpectedEof))] {
        let mut server = Server::start();
        let mut peer = dial_and_reply(&server);
        if notifies {
            peer.stream.conn.send_close_notify();
            peer.stream.flush().unwrap();
        } else {
            peer.stream.sock.shutdown(Shutdown::Write).unwrap();
        }
        server.expect(Report::Reply("reply".into()));
        server.expect(Report::Closed(want));
    }
}

/// rustls sends keys for the first classical and the first post-quantum group that it lists.
#[test]
fn a_client_that_has_sent_a_usable_key_is_not_asked_for_another() {
    use kx_group::{SECP256R1, SECP384R1, X25519, X25519MLKEM768};
    let pki = Pki::new();
    let server = pki.start_server();
    let lists: [&[_]; 6] = [
        &[X25519, SECP384R1],
        &[X25519, SECP256R1, SECP384R1],
        &[SECP256R1, X25519],
        &[SECP384R1, X25519],
        &[SECP384R1],
        &[X25519MLKEM768, X25519, SECP384R1],
    ];
    for groups in lists {
        // The smaller records cut the hello into many.
        for record_size in [None, Some(64)] {
            let mut config = client_config_offering(groups, pki.authorities.clone(), None).unwrap();
            Arc::make_mut(&mut config).max_fragment_size = record_size;
            let connection = ClientConnection::new(config, NAME.try_into().unwrap()).unwrap();
            let mut client = secure(&server, connection);
            client.expect_echo();
            let connection = &client.stream.conn;
            assert_eq!(
                connection.handshake_kind(),
                Some(HandshakeKind::Full),
                "{groups:?}"
            );
            let group = connection.negotiated_key_exchange_group().unwrap();
            assert_eq!(group.name(), groups[0].name(), "{groups:?}");
        }
    }
}

/// The settings of a server with a certificate for `NAME`, and of a client that trusts it.
struct Pki {
    server: Arc<ServerConfig>,
    client: Arc<ClientConfig>,
    authorities: Arc<RootCertStore>,
}

impl Pki {
    fn new() -> Self {
        let issued = rcgen::generate_simple_self_signed([NAME.to_owned()]).unwrap();
        let file = tempfile::NamedTempFile::new().unwrap();
        let path = file.path();
        std::fs::write(
            path,
            issued.cert.pem() + &issued.signing_key.serialize_pem(),
        )
        .unwrap();

        let identity = Identity::read(path, path).unwrap();
        let authorities = read_authorities(path).unwrap();
        let mut client = client_config(authorities.clone(), None).unwrap();
        Arc::make_mut(&mut client).alpn_protocols = vec![PROTOCOL.into()];
        Self {
            server: server_config(identity.resolver(), None, &[PROTOCOL]).unwrap(),
            client,
            authorities,
        }
    }

    fn start_server(&self) -> Server {
        let server = Server::start();
        let config = self.server.clone();
        server.configure(|settings| settings.tls = Some(config));
        server
    }

    fn client_connection(&self) -> ClientConnection {
        ClientConnection::new(self.client.clone(), NAME.try_into().unwrap()).unwrap()
    }
}

fn secure(
    server: &Server,
    connection: ClientConnection,
) -> Client<StreamOwned<ClientConnection, TcpStream>> {
    let mut plain = server.connect();
    plain.send("secure\n");
    over_tls(connection, plain)
}

/// Has the shard send a request over TLS. Returns the peer, which has read it and has replied.
fn dial_and_reply(server: &Server) -> Client<StreamOwned<ServerConnection, TcpStream>> {
    let pki = Pki::new();
    let listener = listen();
    let tls = (pki.client, NAME.try_into().unwrap());
    server.dial(
        listener.local_addr().unwrap(),
        Some(tls),
        "request\n".into(),
    );
    let connection = ServerConnection::new(pki.server).unwrap();
    let mut peer = Client {
        stream: StreamOwned::new(connection, accept(&listener).stream),
    };
    peer.expect("request\n");
    peer.send("reply\n");
    peer
}

fn over_tls(
    connection: ClientConnection,
    plain: Client,
) -> Client<StreamOwned<ClientConnection, TcpStream>> {
    Client {
        stream: StreamOwned::new(connection, plain.stream),
    }
}

const NAME: &str = "shard.test";
const PROTOCOL: &str = "lines";
