//! TLS, with the shard as the server and as the client.

use std::io::ErrorKind;
use std::net::TcpStream;
use std::sync::Arc;

use cdni_io::tls::rustls::{
    ClientConfig, ClientConnection, ServerConfig, ServerConnection, StreamOwned,
};
use cdni_io::tls::{Identity, client_config, read_authorities, server_config};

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
    let pki = Pki::new();
    let mut server = Server::start();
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

/// The settings of a server with a certificate for `NAME`, and of a client that trusts it.
struct Pki {
    server: Arc<ServerConfig>,
    client: Arc<ClientConfig>,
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
        let mut client = client_config(read_authorities(path).unwrap(), None).unwrap();
        Arc::make_mut(&mut client).alpn_protocols = vec![PROTOCOL.into()];
        Self {
            server: server_config(identity.resolver(), None, &[PROTOCOL]).unwrap(),
            client,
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
