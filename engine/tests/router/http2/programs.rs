//! Real clients over HTTP/2: in service, during `shutdown-delay`, and across replacements.

use super::leaving::begin_delay;
use super::server::{start, start_with};
use crate::support::stand_in::{Gate, StandIn, response};
use crate::support::{Process, Router, browse, holds_soon, shell};

const CURL: &str =
    "curl -s --http2 --max-time 15 --cacert ca.pem -w '%{http_version} %{http_code}\\n'";

fn url(router: &Router) -> String {
    format!("https://v.localhost:{}/", router.at("https").port())
}

/// Replaces the router's process, and waits for the old one to end.
fn replace(router: &mut Router) {
    let successor = Process::start(router.folder.command("run").arg("--replace"));
    let mut old = std::mem::replace(&mut router.process, successor);
    assert!(old.wait().success());
}

/// Waits until the router has answered twenty more requests.
fn await_requests(router: &Router) {
    let count = || router.metric("cdni_requests_total{door=\"http\"");
    let before = count();
    assert!(holds_soon(|| count() >= before + 20.0));
}

#[test]
#[ignore = "needs curl and nghttp"]
fn curl_and_nghttp_are_served_in_service_and_during_the_shutdown_delay() {
    let router = start("shutdown-delay = '600s'");
    router.folder.write("small", vec![0; 60_000]);
    router.folder.write("large", vec![0; 500_000]);
    let url = url(&router);
    let address = router.at("https");
    let cookies = "-H 'cookie: a=b' ".repeat(130);
    for is_delayed in [false, true] {
        if is_delayed {
            begin_delay(&router);
        }
        for (options, rounds, want) in [
            ("--data-binary @large", 20, "2 307\n"),
            ("-T - < large", 5, "2 307\n"),
            (
                "--data-binary @small -H 'expect: 100-continue' --expect100-timeout 99",
                1,
                "2 307\n",
            ),
            (
                "--data-binary @large -H 'expect: 100-continue' --expect100-timeout 99",
                5,
                "2 307\n",
            ),
            ("-H 'te: Trailers'", 1, "2 302\n"),
            (&cookies, 1, "2 302\n"),
        ] {
            for _ in 0..rounds {
                let output = shell(&router.folder, &format!("{CURL} {options} {url}"));
                assert_eq!(output, want, "{options}");
            }
        }
        for (options, want) in [
            ("--continuation -H 'a: b'", "431"),
            ("-c 0 -c 4096 -b 255", "302"),
            ("-d small --trailer 'a: b' --expect-continue", "307"),
            ("-d large", "307"),
        ] {
            let line =
                format!("nghttp -nvy -t 15 -H ':authority: v.test' {options} https://{address}/");
            let output = shell(&router.folder, &line);
            assert!(output.contains(&format!(":status: {want}")), "{output}");
            assert!(!output.contains("recv GOAWAY"), "{output}");
        }
    }
}

#[test]
#[ignore = "needs curl"]
fn curl_loses_no_request_across_a_replacement() {
    let mut router = start("");
    let url = url(&router);
    let line = format!("exec {CURL} -o /dev/null --no-buffer -d x '{url}[1-9999999]' --rate 200/s");
    let line = line.replace("%{http_version}", "%{stderr}%{http_version}");
    let mut command = std::process::Command::new("sh");
    command.args(["-c", &line]).env("no_proxy", "*");
    let curl = Process::start(command.current_dir(router.folder.path("")));
    await_requests(&router);
    replace(&mut router);
    await_requests(&router);
    let output = curl.output();
    assert!(output.lines().all(|line| line == "2 307"), "{output}");
    assert!(output.lines().count() > 3);
}

#[test]
#[ignore = "needs chromium"]
fn chromium_loses_no_request_across_a_replacement_and_the_shutdown_delay() {
    let service =
        "hosts = 'v.localhost', route = 'p', json-answers = true, cors = { origins = '*' }";
    let mut router = start_with(&format!(
        "shutdown-delay = '600s'\nservice = {{ {service} }}"
    ));
    // The witness tells the page when to stop, and keeps it loading until it has reported.
    let stop = Gate::default();
    let reported = Gate::default();
    let witness = StandIn::start({
        let stop = stop.clone();
        move |request| {
            match request.first_line.split(' ').nth(1).unwrap() {
                "/stop" => stop.pass(),
                "/image" => reported.pass(),
                _ => reported.open(),
            }
            response(204, "", "")
        }
    });
    let page = format!(
        "<img src='http://{witness}/image'><script>
        const tell = path => fetch('http://{witness}/' + path, {{ mode: 'no-cors' }});
        let failures = 0, isStopped = false;
        tell('stop').then(() => isStopped = true);
        async function ask() {{
          while (!isStopped) try {{
            const response = await fetch('{url}?format=json', {{ method: 'POST', body: 'x' }});
            if ((await response.json()).location != 'https://e/?format=json') failures++;
          }} catch {{ failures++; }}
        }}
        Promise.all([ask(), ask(), ask(), ask()]).then(() => tell('failures=' + failures));
        </script>",
        witness = witness.address,
        url = url(&router)
    );
    router.folder.write("page.html", page);
    let page = format!("file://{}", router.folder.path("page.html").display());
    let browser = std::thread::spawn(move || browse(&page, &["--ignore-certificate-errors"]));
    await_requests(&router);
    replace(&mut router);
    await_requests(&router);
    begin_delay(&router);
    await_requests(&router);
    stop.open();
    browser.join().unwrap();
    let report = witness.seen().pop().unwrap();
    assert_eq!(report.first_line, "GET /failures=0 HTTP/1.1");
}
