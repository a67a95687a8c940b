//! The handshakes that the generator makes, as a server sees them.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::sync::{Arc, Barrier, mpsc};

use cdni_io::tls::rustls::{HandshakeKind, NamedGroup, ServerConnection, StreamOwned};
use cdni_io::tls::{Identity, server_config};

use crate::support::{Desk, REDIRECT};

/// Runs the generator against a server that takes `together` connections in step, with one ticket each.
fn handshakes(flags: &str, together: usize) -> Vec<(HandshakeKind, NamedGroup)> {
    let desk = Desk::new();
    let made = rcgen::generate_simple_self_signed(["v.test".into()]).unwrap();
    desk.write("cert.pem", &made.cert.pem());
    desk.write("key.pem", &made.signing_key.serialize_pem());
    let identity = Identity::read(&desk.path("cert.pem"), &desk.path("key.pem")).unwrap();
    let config = server_config(identity.resolver(), None, &[]).unwrap();
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let (barrier, (tell, seen)) = (Arc::new(Barrier::new(together)), mpsc::channel());
    std::thread::spawn(move || {
        for socket in listener.incoming() {
            let mut stream = StreamOwned::new(
                ServerConnection::new(config.clone()).unwrap(),
                socket.unwrap(),
            );
            let (barrier, tell) = (barrier.clone(), tell.clone());
            std::thread::spawn(move || -> Option<()> {
                barrier.wait();
                BufReader::new(&mut stream)
                    .lines()
                    .map_while(Result::ok)
                    .find(String::is_empty)?;
                let group = stream.conn.negotiated_key_exchange_group()?.name();
                tell.send((stream.conn.handshake_kind()?, group)).ok()?;
                barrier.wait();
                stream.write_all(REDIRECT.as_bytes()).ok()
            });
        }
    });
    let run = desk.run(&format!(
        "http --target {address} --host v.test --ca cert.pem --no-keep-alive --connections {together} --warm-up 0s {flags}"
    ));
    let [sent, ok, ..] = run.counts();
    assert!(ok == sent && ok > 0, "{}", run.text);
    seen.try_iter().collect()
}

#[test]
fn only_the_first_handshake_of_each_connection_is_full() {
    // Two waves: all the first one's tickets wait to be used at once.
    let seen = handshakes("--rate 64 --duration 1s --timeout 30s", 32);
    let resumed = seen
        .iter()
        .filter(|(kind, _)| *kind == HandshakeKind::Resumed)
        .count();
    assert_eq!((seen.len(), resumed), (64, 32), "{seen:?}");
}

#[test]
fn the_key_exchange_can_be_chosen_and_resumption_refused() {
    for (name, group) in [
        ("X25519MLKEM768", NamedGroup::X25519MLKEM768),
        ("x25519", NamedGroup::X25519),
        ("p256", NamedGroup::secp256r1),
        ("p384", NamedGroup::secp384r1),
    ] {
        let flags = format!(
            "--rate 20 --duration 200ms --timeout 30s --no-resumption --key-exchange {name}"
        );
        assert_eq!(
            handshakes(&flags, 1),
            [(HandshakeKind::Full, group); 4],
            "{name}"
        );
    }
}
