//! Whatever the protocol, an answer must name a target that is right for its client.

use std::borrow::Cow;

use crate::workload::Request;

/// This text says why an answer is wrong. Reports count answers by it.
pub type WrongAnswer = Cow<'static, str>;

/// Checks that the answer's targets, in lower case with a space between, include one that is right
/// for the client. Returns the first.
pub fn expected_target<'a>(
    request: &Request<'_>,
    targets: &'a str,
) -> Result<&'a str, WrongAnswer> {
    let expected = request.client.map_or(&[][..], |client| &client.expected);
    let is_right = |target: &str| {
        let without_port = target
            .strip_prefix('[')
            .and_then(|it| it.split_once(']'))
            .or(target
                .rsplit_once(':')
                .filter(|(host, _)| !host.contains(':')));
        expected.iter().any(|right| {
            **right == *target || without_port.is_some_and(|(host, _)| **right == *host)
        })
    };
    if !expected.is_empty() && !targets.split(' ').any(is_right) {
        return Err("not the target that the clients file expects".into());
    }
    Ok(targets.split(' ').next().unwrap_or_default())
}
