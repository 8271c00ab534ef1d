//! Finds the encoding that an XML or HTML document claims for itself.

use memchr::{memchr, memmem};

/// The label in an XML declaration or, failing that, in the first `<meta>` that gives one.
/// Text that does not begin with a tag merely talks about markup, and declares nothing.
pub(super) fn label(head: &[u8]) -> Option<&[u8]> {
    let mut rest = head.trim_ascii_start();
    if let Some(tag) = after_name(rest, b"<?xml")
        && let Some(label) = attribute(tag, b"encoding")
    {
        return Some(label);
    }
    while rest.starts_with(b"<") && after_name(rest, b"<body").is_none() {
        if let Some(label) = after_name(rest, b"<meta").and_then(meta) {
            return Some(label);
        }
        let skip = if rest.starts_with(b"<!--") { memmem::find(rest, b"-->")? } else { 1 };
        rest = &rest[skip..];
        rest = &rest[memchr(b'<', rest)?..];
    }
    None
}

fn meta(tag: &[u8]) -> Option<&[u8]> {
    attribute(tag, b"charset").or_else(|| {
        attribute(tag, b"http-equiv").filter(|name| name.eq_ignore_ascii_case(b"content-type"))?;
        let content = attribute(tag, b"content")?;
        let at = content.windows(7).position(|word| word.eq_ignore_ascii_case(b"charset"))?;
        attribute(&content[at..], b"charset")?.split(|&byte| byte == b';').next()
    })
}

/// What follows `name`, if `bytes` starts with that whole word in any case.
fn after_name<'a>(bytes: &'a [u8], name: &[u8]) -> Option<&'a [u8]> {
    let (start, rest) = bytes.split_at_checked(name.len())?;
    (start.eq_ignore_ascii_case(name) && !rest.first()?.is_ascii_alphanumeric()).then_some(rest)
}

/// The value of attribute `wanted` in a tag whose name has been passed.
fn attribute<'a>(mut tag: &'a [u8], wanted: &[u8]) -> Option<&'a [u8]> {
    loop {
        take_until(&mut tag, |byte| !byte.is_ascii_whitespace() && byte != b'/');
        if matches!(tag, [] | [b'<' | b'>', ..]) {
            return None;
        }
        let name =
            take_until(&mut tag, |byte| byte.is_ascii_whitespace() || b"=<>".contains(&byte));
        let Some(rest) = tag.trim_ascii_start().strip_prefix(b"=") else { continue };
        tag = rest.trim_ascii_start();
        let value = if let [quote @ (b'"' | b'\''), rest @ ..] = tag {
            let end = memchr(*quote, rest)?;
            tag = &rest[end + 1..];
            &rest[..end]
        } else {
            take_until(&mut tag, |byte| byte.is_ascii_whitespace() || byte == b'>')
        };
        if name.eq_ignore_ascii_case(wanted) {
            return Some(value);
        }
    }
}

fn take_until<'a>(bytes: &mut &'a [u8], stop: impl Fn(u8) -> bool) -> &'a [u8] {
    let (taken, rest) = bytes.split_at(bytes.iter().take_while(|&&byte| !stop(byte)).count());
    *bytes = rest;
    taken
}
