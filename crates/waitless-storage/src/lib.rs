//! Files, text, tokens and error codes.

pub mod error;
pub mod file;
pub mod text;
pub mod token;
