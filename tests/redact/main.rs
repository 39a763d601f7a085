//! Redaction: what is found, what is left alone, and that no output escapes it.

mod patterns;
