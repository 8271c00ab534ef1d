//! `fopen` mode strings.

use std::fs::OpenOptions;

/// What a handle allows.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Access {
    pub(crate) read: bool,
    pub(crate) write: bool,
    pub(crate) append: bool,
}

impl Access {
    pub(crate) const READ_WRITE: Self = Self { read: true, write: true, append: false };
}

/// Parses `r`, `w` or `a`, followed by any of `+`, `b`, `t`, `e` and (after `w`) `x`, once each.
pub(super) fn parse(mode: &str) -> Option<(OpenOptions, Access)> {
    let (&base, flags) = mode.as_bytes().split_first()?;
    let allowed: &[u8] = match base {
        b'r' | b'a' => b"+bte",
        b'w' => b"+btex",
        _ => return None,
    };
    if allowed.iter().filter(|flag| flags.contains(flag)).count() != flags.len() {
        return None;
    }
    let both = flags.contains(&b'+');
    let access =
        Access { read: both || base == b'r', write: both || base != b'r', append: base == b'a' };
    let mut options = OpenOptions::new();
    options.read(access.read).write(access.write).append(access.append);
    options.create(base != b'r').truncate(base == b'w').create_new(flags.contains(&b'x'));
    Some((options, access))
}
