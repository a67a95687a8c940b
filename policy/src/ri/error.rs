//! Error responses (RFC 7975 §4.7).

use crate::model::refusal::Refusal;
use crate::ri::dialect::Dialect;
use crate::ri::members::strings;
use crate::ri::request::Reader;
use crate::syntax::json::{write_array, write_number, write_string};
use crate::syntax::name::ProviderId;

/// An unsuccessful response.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Error {
    /// The HTTP status of the response.
    pub status: u16,
    /// The body's `error-code`.
    pub code: u16,
    /// The body's `reason`.
    pub reason: &'static str,
}

impl Error {
    /// The error for a request that is at fault.
    pub const fn malformed(reason: &'static str) -> Self {
        Self {
            status: 400,
            code: 400,
            reason,
        }
    }

    /// Appends the response's body.
    pub fn write(&self, dialect: Dialect, out: &mut Vec<u8>) {
        self.write_open(dialect, out);
        out.push(b'}');
    }

    /// Appends the body of the response to the body `request`, as the CDN `own`. In the draft's
    /// dialect it reflects the request's `cdn-path`, even if the rest of the request is at fault
    /// (draft-01 §4.2).
    pub fn write_response_to(
        &self,
        request: &[u8],
        dialect: Dialect,
        own: &ProviderId,
        reader: &mut Reader,
        out: &mut Vec<u8>,
    ) {
        self.write_open(dialect, out);
        if dialect == Dialect::Draft01 {
            // A body that is not JSON has no path to reflect.
            let _ = reader.parser.parse_in_place(request, |root| {
                if let Some(path) = root.get("cdn-path") {
                    out.extend_from_slice(br#","cdn-path":"#);
                    let ids = strings(Some(path)).chain([own.as_str()]);
                    write_array(out, ids, |out, id| write_string(out, &[id]));
                }
            });
        }
        out.push(b'}');
    }

    /// Appends the body without its last brace.
    fn write_open(&self, dialect: Dialect, out: &mut Vec<u8>) {
        out.extend_from_slice(
            dialect
                .standard_or_draft(r#"{"error":{"error-code":"#, r#"{"error":{"code":"#)
                .as_bytes(),
        );
        write_number(out, self.code);
        out.extend_from_slice(
            dialect
                .standard_or_draft(r#","reason":"#, r#","description":"#)
                .as_bytes(),
        );
        write_string(out, &[self.reason]);
        out.push(b'}');
    }
}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        // Table 8 fixes the reasons of codes 501 to 506.
        let (status, code, reason) = match refusal {
            Refusal::UnknownCaller => (
                403,
                400,
                "The last entry of cdn-path is not a known upstream CDN, or not the caller",
            ),
            Refusal::NotCovered => (500, 500, "The client is outside the footprint"),
            Refusal::AddressFamily => (500, 500, "There is no address of that family"),
            Refusal::Denied => (500, 500, "The client is denied the content"),
            Refusal::Unsigned => (500, 500, "The signature of the URI is not valid"),
            Refusal::Unenforceable | Refusal::MetadataType => {
                (500, 500, "Mandatory metadata cannot be enforced")
            }
            Refusal::AcquisitionProtocol => (500, 500, "Acquisition protocol not supported"),
            Refusal::UnknownHost | Refusal::NoMetadata => (500, 501, "Unable to retrieve metadata"),
            Refusal::Loop => (500, 502, "Loop detected"),
            Refusal::TooManyHops => (500, 503, "Maximum hops exceeded"),
            Refusal::DownstreamFailed => (500, 500, "No downstream CDN has given a redirect"),
            Refusal::OutOfCapacity => (500, 504, "Out of capacity"),
            Refusal::DeliveryProtocol | Refusal::ProtocolDenied => {
                (500, 505, "Delivery protocol not supported")
            }
            Refusal::RedirectionProtocol => (500, 506, "Redirection protocol not supported"),
        };
        Self {
            status,
            code,
            reason,
        }
    }
}
