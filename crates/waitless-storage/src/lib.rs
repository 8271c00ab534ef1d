//! Files, text, tokens and error codes.

pub mod token;
