//! Operations on one key, which a thread carries out for itself.

pub(super) mod access;
pub(super) mod bind;
pub(super) mod exclusive;
pub(super) mod locate;
pub(super) mod modify;
mod quick;
pub(super) mod read;
pub(super) mod spot;
pub(super) mod write;
