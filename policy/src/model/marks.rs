//! Loop marks: the CDNs that a viewer has passed, carried in the redirects (draft-choi-cdni-req-intf-00).
//!
//! A viewer can write any marks, so they only ever rule steps out. What is garbled counts as absent.

use arrayvec::{ArrayString, ArrayVec};

use crate::model::request::Chain;
use crate::syntax::name::ProviderId;
use crate::syntax::scan::{any_byte, cut};
use crate::syntax::uri::escaped_byte;

/// The marks that a request came with.
///
/// ```
/// let (mut marks, mut spare) = (cdni_policy::Marks::default(), String::new());
/// let target = marks.take_query("/film?t=5&uCDN-Provider-ID=100:0&MaxNumRedHops=9", &mut spare);
/// assert_eq!((target, marks.ids().collect()), ("/film?t=5", vec!["AS100:0"]));
/// ```
#[derive(Debug, Clone, Default)]
pub struct Marks {
    ids: ArrayVec<ArrayString<MAX_ID>, { Marks::MAX_COUNT as usize }>,
    count: Option<u32>,
    /// The position of the ID that came last.
    last: usize,
    /// A bit for the position of each ID that came more than once.
    repeated: u16,
}

impl Marks {
    /// The highest hop count, and the most IDs that are kept.
    pub const MAX_COUNT: u32 = 10;

    /// Reads the marks in a path and query, and returns it without them. `spare` is written to only
    /// if something follows a mark.
    #[inline]
    pub fn take_query<'a>(&mut self, target: &'a str, spare: &'a mut String) -> &'a str {
        if !any_byte(target, |byte| byte == b'?') {
            return target;
        }
        let (path, query) = cut(target, b'?').unwrap_or_default();
        // The end of what stands before the first mark.
        let mut kept = path.len();
        let mut has_mark = false;
        spare.clear();
        for parameter in query.split('&') {
            if self.read_parameter(parameter) {
                has_mark = true;
            } else if !has_mark {
                kept += 1 + parameter.len();
            } else if spare.is_empty() {
                let separator = if kept == path.len() { "?" } else { "&" };
                spare.extend([&target[..kept], separator, parameter]);
            } else {
                spare.extend(["&", parameter]);
            }
        }
        if spare.is_empty() {
            &target[..kept]
        } else {
            spare
        }
    }

    /// Reads a `CDN-Provider-ID` header: `100:0`, `100:0:9` or `CDN-Provider-Name=100:0 & MaxNumRedHops=9`.
    pub fn read_header(&mut self, value: &str) {
        for element in value.split([',', '&', ';']).map(str::trim) {
            if self.read_parameter(element) {
                continue;
            }
            let id = element.split_once('=').map_or(element, |(_, id)| id).trim();
            match id.rsplit_once(':').filter(|(id, _)| id.contains(':')) {
                Some((id, count)) => {
                    self.add_id(&[id]);
                    self.add_count(count);
                }
                None => self.add_id(&[id]),
            }
        }
    }

    /// Reads the marks at the front of a lower-case name, and returns the rest. `None` if it has none.
    ///
    /// The marks are `as100-0.as200-1.h9.`, or as the draft prints them `100:0.200:1.9.` or
    /// `200:1:9.100:0:10.`. A colon may be escaped as `\058`.
    #[inline]
    pub fn take_labels<'a>(&mut self, name: &'a str) -> Option<&'a str> {
        match name.as_bytes().first()? {
            b'a' | b'h' => self.take_host_labels(name),
            b'0'..=b'9' => self.take_draft_labels(name),
            _ => None,
        }
    }

    /// Reads the spelling that we write, which is a valid host name.
    fn take_host_labels<'a>(&mut self, name: &'a str) -> Option<&'a str> {
        let mut rest = name;
        while rest.starts_with("as") {
            rest = rest.split_once('.')?.1;
        }
        let (count, target) = rest
            .strip_prefix('h')?
            .split_once('.')
            .filter(|(count, _)| is_number(count))?;
        let ids = name[..name.len() - rest.len()]
            .split_terminator('.')
            .map(|label| label[2..].split_once('-'));
        if !ids
            .clone()
            .all(|id| id.is_some_and(|(system, _)| is_number(system)))
        {
            return None;
        }
        for (system, qualifier) in ids.flatten() {
            self.add_id(&[system, ":", qualifier]);
        }
        self.add_count(count);
        Some(target)
    }

    /// Reads the draft's two spellings (§3, §4.1.2).
    fn take_draft_labels<'a>(&mut self, name: &'a str) -> Option<&'a str> {
        let mut ids = ArrayVec::<DraftLabel<'_>, MAX_DRAFT_LABELS>::new();
        let mut rest = name;
        while let Some((label, after)) = rest.split_once('.')
            && let Some(id) = DraftLabel::parse(label)
        {
            ids.try_push(id).ok()?;
            rest = after;
        }
        if ids.last().is_some_and(|id| id.count.is_some()) {
            // In this spelling each CDN puts its label in front.
            ids.reverse();
        } else {
            let is_count = |label: &str| is_number(label) && label.len() <= 3;
            let (count, target) = rest.split_once('.').filter(|(label, _)| is_count(label))?;
            self.add_count(count);
            rest = target;
        }
        for id in ids {
            self.add_id(&[id.system, ":", id.qualifier]);
            self.add_count(id.count.unwrap_or_default());
        }
        Some(rest)
    }

    /// Whether the request came with no marks.
    pub fn is_empty(&self) -> bool {
        self.ids.is_empty() && self.count.is_none()
    }

    /// The provider IDs, first CDN first, as `cdn-path` spells them.
    pub fn ids(&self) -> impl Iterator<Item = &str> {
        self.ids.iter().map(ArrayString::as_str)
    }

    /// Returns `chain` with the limits that the marks set for the CDN `own`. Its `cdn_path` stays
    /// as it is.
    pub fn limit<'a>(&self, chain: Chain<'a>, own: &ProviderId) -> Chain<'a> {
        let most =
            (self.count.unwrap_or(Self::MAX_COUNT) + chain.cdn_path.len() as u32).saturating_sub(1);
        let is_ours = |(_, id): &(usize, &str)| own.matches(id);
        let ours = self.ids().enumerate().find(is_ours).map(|(at, _)| at);
        Chain {
            max_hops: Some(chain.max_hops.map_or(most, |hops| hops.min(most))),
            has_returned: ours.is_some(),
            is_circling: self.count == Some(0)
                || ours.is_some_and(|at| at == self.last || self.repeated >> at & 1 == 1),
            ..chain
        }
    }

    /// Reads a query parameter, and returns whether it is a mark, even one with a bad value.
    fn read_parameter(&mut self, parameter: &str) -> bool {
        let first = parameter
            .as_bytes()
            .first()
            .map_or(0, u8::to_ascii_lowercase);
        if !matches!(first, b'u' | b'd' | b'm' | b'%' | b'+')
            || parameter.len() < COUNT_PARAMETER.len()
        {
            return false;
        }
        // The draft prints a space on each side of `&`, which arrives as `%20` or `+`.
        let parameter = parameter.trim_matches('+');
        let mut decoded = ArrayVec::<u8, 512>::new();
        let has = |wanted| any_byte(parameter, |byte| byte == wanted);
        let is_encoded = has(b'%');
        let text = if is_encoded {
            percent_decode(parameter, &mut decoded)
        } else {
            parameter
        };
        if has(b'=') && !(is_encoded && text.contains(" &")) {
            return self.read_pair(text);
        }
        // A whole list of marks may have been encoded as one parameter.
        let mut pairs = text.split('&');
        let is_mark = pairs.next().is_some_and(|first| self.read_pair(first));
        if is_mark {
            for pair in pairs {
                self.read_pair(pair);
            }
        }
        is_mark
    }

    fn read_pair(&mut self, pair: &str) -> bool {
        let (name, value) = cut(pair, b'=').unwrap_or((pair, ""));
        let name = name.trim_ascii();
        if name.eq_ignore_ascii_case(COUNT_PARAMETER) {
            self.add_count(value.trim());
            return true;
        }
        let Some((role, suffix)) = name
            .as_bytes()
            .split_at_checked(name.len().wrapping_sub(ID_SUFFIX.len()))
        else {
            return false;
        };
        let is_role = role.eq_ignore_ascii_case(b"uCDN")
            || role.split_at_checked(4).is_some_and(|(letters, number)| {
                letters.eq_ignore_ascii_case(b"dCDN") && number.iter().all(u8::is_ascii_digit)
            });
        let is_mark = is_role && suffix.eq_ignore_ascii_case(ID_SUFFIX.as_bytes());
        if is_mark {
            self.add_id(&[value.trim()]);
        }
        is_mark
    }

    fn add_id(&mut self, parts: &[&str]) {
        let mut id = ArrayString::<MAX_ID>::new();
        if parts[0].starts_with(|it: char| it.is_ascii_digit()) {
            id.push_str("AS");
        }
        if parts.iter().any(|part| id.try_push_str(part).is_err()) || !ProviderId::is_valid(&id) {
            return;
        }
        id[..2].make_ascii_uppercase();
        match self
            .ids
            .iter()
            .position(|seen| seen.eq_ignore_ascii_case(&id))
        {
            Some(at) => {
                self.last = at;
                self.repeated |= 1 << at;
            }
            None if self.ids.try_push(id).is_ok() => self.last = self.ids.len() - 1,
            // Ours could be among those that do not fit.
            None => self.add_count("1"),
        }
    }

    fn add_count(&mut self, text: &str) {
        if is_number(text) {
            let count = text.parse().unwrap_or(u32::MAX);
            self.count = Some(count.min(self.count.unwrap_or(Self::MAX_COUNT)));
        }
    }
}

/// A label such as `100:0` or `100:0:10`.
struct DraftLabel<'a> {
    system: &'a str,
    qualifier: &'a str,
    count: Option<&'a str>,
}

impl<'a> DraftLabel<'a> {
    fn parse(label: &'a str) -> Option<Self> {
        let at_colon = |text: &'a str| text.split_once("\\058").or_else(|| cut(text, b':'));
        let (system, rest) = at_colon(label)?;
        let (qualifier, count) = match at_colon(rest) {
            Some((qualifier, count)) => (qualifier, Some(count)),
            None => (rest, None),
        };
        let is_valid =
            is_number(system) && !qualifier.contains('\\') && count.is_none_or(is_number);
        is_valid.then_some(Self {
            system,
            qualifier,
            count,
        })
    }
}

fn is_number(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Decodes as much of `text` as is ASCII and fits `into`.
fn percent_decode<'a>(text: &str, into: &'a mut ArrayVec<u8, 512>) -> &'a str {
    let mut rest = text.as_bytes();
    while let [first, others @ ..] = rest {
        let escaped = escaped_byte(others).filter(|_| *first == b'%');
        let byte = escaped.unwrap_or(*first);
        if !byte.is_ascii() || into.try_push(byte).is_err() {
            break;
        }
        rest = &others[if escaped.is_some() { 2 } else { 0 }..];
    }
    str::from_utf8(into).unwrap_or_default()
}

/// Appends `text` as the value of a parameter.
fn percent_encode(text: &str, url: &mut String) {
    let is_plain =
        |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b':' | b'-' | b'.' | b'_' | b'~');
    if text.bytes().all(is_plain) {
        url.push_str(text);
        return;
    }
    for byte in text.bytes() {
        if is_plain(byte) {
            url.push(byte.into());
        } else {
            url.push('%');
            url.push(HEX[usize::from(byte >> 4)].into());
            url.push(HEX[usize::from(byte & 15)].into());
        }
    }
}

/// The marks that a redirect must carry.
#[derive(Debug, Clone, Copy)]
pub struct Stamp<'a> {
    pub(crate) passed: &'a [&'a str],
    pub(crate) own: &'a ProviderId,
    pub(crate) count: u32,
}

impl Stamp<'_> {
    /// Appends the marks to the URL that starts at `start`, after its own query.
    pub fn write_query(&self, url: &mut String, start: usize) {
        url.push(if any_byte(&url[start..], |byte| byte == b'?') {
            '&'
        } else {
            '?'
        });
        let mut digits = itoa::Buffer::new();
        for (at, id) in self.ids().enumerate() {
            if at == 0 {
                url.push_str("uCDN");
            } else {
                url.push_str("dCDN");
                url.push_str(digits.format(at));
            }
            url.push_str(ID_SUFFIX);
            url.push('=');
            percent_encode(id, url);
            url.push('&');
        }
        url.push_str(COUNT_PARAMETER);
        url.push('=');
        url.push_str(digits.format(self.count));
    }

    /// Appends the marks as DNS labels, each with its dot.
    pub fn write_labels(&self, name: &mut String) {
        for (system, qualifier) in self.ids().filter_map(|id| id.split_once(':')) {
            name.extend(["as", system, "-"]);
            name.extend(qualifier.chars().map(|it| it.to_ascii_lowercase()));
            name.push('.');
        }
        name.extend(["h", itoa::Buffer::new().format(self.count), "."]);
    }

    /// Whether the marks make a valid DNS name in front of `target`.
    pub(crate) fn fits_before(&self, target: &str) -> bool {
        let is_label = |id: &str| {
            let fit = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
            id.len() <= 61
                && id
                    .split_once(':')
                    .is_some_and(|(_, qualifier)| qualifier.bytes().all(fit))
        };
        // An ID gains "as" and a dot, and the count "h" and a dot.
        let id_labels: usize = self.ids().map(|id| id.len() + 3).sum();
        let count_label = if self.count > 9 { 4 } else { 3 };
        self.ids().all(is_label) && id_labels + count_label + target.len() <= 253
    }

    /// The provider IDs to write, ours last, without their "AS".
    fn ids(&self) -> impl Iterator<Item = &str> {
        self.passed
            .iter()
            .copied()
            .chain([self.own.as_str()])
            .filter_map(|id| id.get(2..))
    }
}

const ID_SUFFIX: &str = "-Provider-ID";
const COUNT_PARAMETER: &str = "MaxNumRedHops";
/// The length of the longest ID: "AS", a 32-bit number, a colon and a qualifier.
const MAX_ID: usize = 76;
/// No more labels of the form `1:0` fit into a name.
const MAX_DRAFT_LABELS: usize = 63;
const HEX: &[u8; 16] = b"0123456789ABCDEF";
