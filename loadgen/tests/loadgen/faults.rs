//! Servers that stall, err or are not there.

use std::net::{TcpListener, UdpSocket};
use std::process::Stdio;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, mpsc};
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process};

use crate::support::{Desk, REDIRECT, dns_server, http_server};

#[test]
fn a_freeze_of_one_second_in_five_shows_in_p99() {
    let (desk, served) = (Desk::new(), Mutex::new(0));
    let server = http_server(move |_| {
        let mut served = served.lock().unwrap();
        *served += 1;
        if *served == 1000 {
            std::thread::sleep(Duration::from_secs(1));
        }
        Some(REDIRECT.into())
    });
    // With 4 connections, a generator that waited for answers would see 4 slow requests in 2000.
    let run = desk.run(&format!(
        "http --target {server} --host h --rate 500 --duration 5s --connections 4 --max-p99 500ms"
    ));
    assert_eq!(
        (run.code, run.counts()),
        (1, [2500, 2500, 0, 0]),
        "{}",
        run.text
    );
    assert!(
        (900e3..1500e3).contains(&run.number("/latency_us/p99"))
            && run.number("/latency_us/p50") < 200e3,
        "{}",
        run.text
    );
}

#[test]
fn a_generator_that_is_held_up_says_so() {
    let (desk, (served, first)) = (Desk::new(), mpsc::channel());
    let server = http_server(move |_| served.send(()).ok().map(|()| REDIRECT.into()));
    let child = desk
        .command(&format!(
            "http --target {server} --host h --rate 200 --duration 1s"
        ))
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    first.recv().unwrap();
    kill_process(Pid::from_child(&child), Signal::STOP).unwrap();
    std::thread::sleep(Duration::from_millis(300));
    kill_process(Pid::from_child(&child), Signal::CONT).unwrap();
    let run = desk.finished(child.wait_with_output().unwrap());
    assert!(
        run.report["generator"]["behind"] == true
            && run.text.contains("generator itself fell behind"),
        "{}",
        run.text
    );
}

#[test]
fn ctrl_c_still_gives_the_report() {
    let (desk, (served, requests)) = (Desk::new(), mpsc::channel());
    let server = http_server(move |_| served.send(()).ok().map(|()| REDIRECT.into()));
    let child = desk
        .command(&format!(
            "http --target {server} --host h --rate 500 --duration 60s"
        ))
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    assert_eq!(requests.iter().take(50).count(), 50);
    kill_process(Pid::from_child(&child), Signal::INT).unwrap();
    let run = desk.finished(child.wait_with_output().unwrap());
    assert!(
        run.code == 0 && run.number("/ok") >= 40.0 && run.text.contains("interrupted"),
        "{}",
        run.text
    );
}

#[test]
fn a_wrong_http_or_ri_answer_is_counted_with_its_reason() {
    let desk = Desk::new();
    let ri = |status, body: &str| {
        format!(
            "HTTP/1.1 {status} X\r\nContent-Type: application/cdni; ptype=redirection-response\r\nContent-Length: {}\r\n\r\n{body}",
            body.len()
        )
    };
    let http = r#"{"http":{"sc-status":302,"sc-version":"HTTP/1.1","sc-reason":"Found","cs-uri":"http://h/","sc-(location)":"http://e/"}}"#;
    for (kind, answer, reason) in [
        ("http", REDIRECT.replace("302", "200"), "status 200"),
        (
            "http",
            REDIRECT.replace("http://edge.example", ""),
            "no Location",
        ),
        (
            "http",
            REDIRECT.replace("edge.example", "<b>"),
            "no Location",
        ),
        ("http", "SSH-2.0\r\n".into(), "not an HTTP message"),
        ("http --clients clients", REDIRECT.into(), "not the target"),
        (
            "ri",
            ri(500, r#"{"error":{"error-code":504}}"#),
            "RI error 504",
        ),
        (
            "ri",
            ri(200, &http.replace("sc-reason", "x")),
            "keys that RFC 7975 demands",
        ),
        ("ri", ri(200, &http.replace("//h/", "//other/")), "cs-uri"),
        (
            "ri",
            ri(200, http).replace("application/cdni", "text/plain"),
            "media type",
        ),
        ("ri --kind dns", ri(200, http), "not the kind"),
        (
            "ri --kind dns",
            ri(200, r#"{"dns":{"rcode":0,"name":"h"}}"#),
            "addresses or an alias",
        ),
    ] {
        let server = http_server(move |_| Some(answer.clone()));
        let run = desk.run(&format!(
            "{kind} --target {server} --host h --rate 200 --duration 50ms --connections 2 --max-errors 9"
        ));
        assert!(
            run.code == 1 && run.counts() == [10, 0, 10, 0] && run.text.contains(reason),
            "{reason}:\n{}",
            run.text
        );
    }
}

#[test]
fn a_wrong_dns_answer_is_counted_with_its_reason() {
    let desk = Desk::new();
    let [real, ..] = desk.router();
    type Spoil = fn(&mut Vec<u8>);
    let cases: [(Spoil, &str); 5] = [
        (|reply| reply[3] = 2, "RCODE SERVFAIL"),
        (|reply| reply[2] |= 2, "truncated"),
        (|reply| reply[13] = b'w', "not the one that was asked"),
        (|reply| *reply.last_mut().unwrap() ^= 1, "not echoed"),
        (|reply| reply.truncate(20), "not a DNS message"),
    ];
    for (spoil, reason) in cases {
        let run = desk.run(&format!(
            "dns --target {} --host v.test --clients clients --rate 200 --duration 50ms",
            dns_server(real, spoil)
        ));
        assert!(
            run.counts() == [10, 0, 10, 0] && run.text.contains(reason),
            "{reason}:\n{}",
            run.text
        );
    }
}

#[test]
fn an_unanswered_request_is_lost_and_does_not_hide_from_the_percentiles() {
    let desk = Desk::new();
    let (mut replies, requests) = (0, AtomicUsize::new(1));
    let dns = dns_server(desk.router()[0], move |reply| {
        replies += 1;
        reply.truncate(if replies % 10 == 0 { 0 } else { 1500 });
    });
    let http = http_server(move |_| {
        (!requests.fetch_add(1, Ordering::Relaxed).is_multiple_of(10)).then(|| REDIRECT.into())
    });
    for (kind, server) in [("dns", dns), ("http", http)] {
        let run = desk.run(&format!(
            "{kind} --target {server} --host v.test --rate 500 --duration 200ms --timeout 1s"
        ));
        assert!(
            run.counts() == [100, 90, 0, 10] && run.number("/latency_us/p99") >= 1e6,
            "{}",
            run.text
        );
    }
}

#[test]
fn a_run_that_cannot_be_made_names_the_cause() {
    let desk = Desk::new();
    desk.write("bad", "192.0.2.1\n192.0.2.0/33\n");
    let (silent_tcp, silent_udp) = (
        TcpListener::bind("127.0.0.1:0").unwrap(),
        UdpSocket::bind("127.0.0.1:0").unwrap(),
    );
    let (silent_tcp, silent_udp) = (
        silent_tcp.local_addr().unwrap(),
        silent_udp.local_addr().unwrap(),
    );
    // The same ports on another loopback address have no socket.
    let closed = |open: std::net::SocketAddr| format!("127.0.0.2:{}", open.port());
    for (words, cause) in [
        (
            format!("http --target {}", closed(silent_tcp)),
            "connection refused",
        ),
        (
            format!("dns --target {} --rate 10", closed(silent_udp)),
            "connection refused",
        ),
        (
            format!("http --target {silent_tcp} --connections 2"),
            "no answer within 200ms",
        ),
        (
            format!("dns --target {silent_udp} --rate 100"),
            "no answer within 200ms",
        ),
        (
            format!("dns --target {silent_udp} --clients bad"),
            "bad:2: \"192.0.2.0/33\" is not an address or a prefix",
        ),
        (
            format!("dns --target {silent_udp} --clients gone"),
            "cannot read gone",
        ),
        (
            format!("dns --target {silent_udp} --html no/such/page"),
            "cannot write no/such/page",
        ),
        ("http".into(), "--target"),
    ] {
        let run = desk.run(&format!("{words} --host h --timeout 200ms --duration 60s"));
        assert!(
            run.code == 2 && run.text.contains(cause),
            "{words}:\n{}",
            run.text
        );
    }
}
