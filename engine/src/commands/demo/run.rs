//! `cdni-router demo`: an upstream CDN, a downstream CDN and their surrogates, in one process.

use std::io::Write;
use std::net::{Ipv4Addr, SocketAddr, TcpListener, UdpSocket};
use std::time::Duration;

use anyhow::Context;
use hyper::StatusCode;

use crate::control::outbound::client::Call;
use crate::control::{Control, Privileged, Signals, web};
use crate::signing::Algorithm;

pub async fn run() -> anyhow::Result<()> {
    crate::observe::log::start(tracing::Level::WARN);
    let signals = Signals::catch()?;
    let folder = tempfile::Builder::new()
        .prefix("cdni-demo-")
        .tempdir()
        .context("cannot make a temporary folder")?;
    let mut values = vec![("folder", folder.path().display().to_string())];
    for (name, owner) in [("ucdn-edge", "upstream"), ("dcdn-edge", "downstream")] {
        let listener = cdni_io::bind_exclusive((Ipv4Addr::LOCALHOST, 0).into())?;
        values.push((name, listener.local_addr()?.port().to_string()));
        web::serve(
            listener,
            |_| std::future::ready(false),
            move |request| std::future::ready(surrogate(owner, &request)),
        )?;
    }
    // Held until all are chosen, so that none is chosen twice.
    let held = PORTS
        .iter()
        .map(|&(_, usual)| reserve(usual))
        .collect::<anyhow::Result<Vec<_>>>()?;
    values.extend(
        PORTS
            .iter()
            .zip(held)
            .map(|(&(name, _), (port, _))| (name, port.to_string())),
    );

    values.push(("program", std::env::current_exe()?.display().to_string()));
    crate::commands::sign::new_key(&folder.path().join("csp"), Algorithm::Es256)?;
    crate::commands::sign::new_key(&folder.path().join("ucdn"), Algorithm::Es256)?;

    let fill = |template: &str| {
        values
            .iter()
            .fold(template.to_owned(), |text, (name, value)| {
                text.replace(&format!("<{name}>"), value)
            })
    };
    for (name, template) in FILES {
        std::fs::write(folder.path().join(name), fill(template))?;
    }
    let downstream = Control::start(
        &folder.path().join("dcdn.toml"),
        false,
        Privileged::default(),
    )
    .await?;
    let upstream = Control::start(
        &folder.path().join("ucdn.toml"),
        false,
        Privileged::default(),
    )
    .await?;
    let routers = [downstream.handle(), upstream.handle()];

    let (stop, stopped) = tokio::sync::oneshot::channel();
    let tour = async {
        peered(&fill("127.0.0.1:<ucdn-http>")).await;
        let _ = write!(std::io::stdout(), "{}", fill(include_str!("tour.txt")));
        signals.until_stop(&routers).await;
        let _ = stop.send(());
    };
    let (first, second) = tokio::join!(
        downstream.supervise(async { drop(stopped.await) }),
        upstream.supervise(tour)
    );
    first.and(second)
}

/// Waits until the upstream router has the advertisement, so that every line works at once.
async fn peered(router: &str) {
    let Ok(url) = "http://video.ucdn.localhost/".parse() else {
        return;
    };
    for _ in 0..200 {
        let mut call = Call::get(&url, Duration::from_secs(1), 0);
        call.address = router.parse().ok();
        call.fields.push(("x-forwarded-for", "198.51.100.7".into()));
        if call.open().await.is_ok_and(|reply| {
            reply
                .headers()
                .get("location")
                .is_some_and(|to| to.as_bytes().starts_with(b"http://rr."))
        }) {
            return;
        }
        tokio::time::sleep(Duration::from_millis(25)).await;
    }
}

fn surrogate(owner: &str, request: &web::Request) -> web::Response {
    web::text(
        StatusCode::OK,
        format!("Served by the {owner} CDN's surrogate: {}\n", request.uri()),
    )
}

/// The `usual` port if it is free for TCP and UDP, and else any that is.
fn reserve(usual: u16) -> anyhow::Result<(u16, (TcpListener, UdpSocket))> {
    let bind = |port| {
        let listener = TcpListener::bind(SocketAddr::from((Ipv4Addr::LOCALHOST, port))).ok()?;
        let address = listener.local_addr().ok()?;
        Some((address.port(), (listener, UdpSocket::bind(address).ok()?)))
    };
    [usual, 0, 0, 0]
        .into_iter()
        .find_map(bind)
        .context("cannot find a free port on 127.0.0.1")
}

const PORTS: &[(&str, u16)] = &[
    ("ucdn-dns", 5300),
    ("ucdn-http", 8080),
    ("ucdn-admin", 9090),
    ("ucdn-peers", 9443),
    ("dcdn-dns", 5301),
    ("dcdn-http", 8081),
    ("dcdn-peers", 9444),
];

const FILES: &[(&str, &str)] = &[
    ("ucdn.toml", include_str!("ucdn.toml")),
    ("dcdn.toml", include_str!("dcdn.toml")),
    ("load.json", r#"{"edge1": 0.4, "edge2": 0.4}"#),
];
