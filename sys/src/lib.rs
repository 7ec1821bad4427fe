//! The unsafe layer of remanent.
