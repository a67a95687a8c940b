//! RI requests made from the control side.

use std::time::Duration;

use super::client::Call;
use crate::config::Remote;

impl Remote {
    /// The same request for the commands, which make it on a connection of its own.
    pub fn call(&self, body: Vec<u8>) -> Call<'_> {
        let dialect = self.recursion.dialect;
        let mut fields = vec![
            ("content-type", dialect.request_type().into()),
            ("accept", dialect.response_type().into()),
        ];
        fields.extend(
            self.token
                .iter()
                .map(|token| ("authorization", token.credentials().into())),
        );
        let call = Call::get(
            &self.url,
            self.timeout.max(Duration::from_secs(5)),
            64 << 10,
        );
        Call {
            fields,
            tls: self.tls.as_ref().map(|(config, _)| config.clone()),
            body: Some(body),
            ..call
        }
    }
}
