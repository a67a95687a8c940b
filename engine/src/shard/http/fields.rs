//! Reading a request's header fields.

use cdni_io::{as_text, http1};
use cdni_policy::Headers;

/// Returns the first value of the field `name`, if that is text.
#[inline(always)] // `name` is then a constant.
pub fn field<'a>(message: &http1::Request<'a>, name: &str) -> Option<&'a str> {
    http1::values(message.fields, name).next().and_then(as_text)
}

/// A viewer's header fields, as the policy reads them.
#[derive(Debug)]
pub struct Fields<'a>(pub &'a [http1::Header<'a>]);

impl Headers for Fields<'_> {
    #[inline(always)]
    fn each(&self, name: &str, take: &mut dyn FnMut(&str)) {
        for value in http1::values(self.0, name) {
            if let Some(text) = as_text(value) {
                take(text);
            }
        }
    }
}
