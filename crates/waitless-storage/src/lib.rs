//! Files, text, tokens and error codes.
