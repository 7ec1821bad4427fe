//! The C interface of remanent. `include/remanent.h` documents every call, and what its caller
//! must uphold.
//!
//! A handle crosses the edge as an `Option` of a reference, or of a `Box` where the call frees it.
//! Both have the layout of a nullable pointer, so only strings and buffers need `unsafe`. Each
//! handle owns what it needs of the pool, which is why they can be closed in any order.

#![cfg_attr(not(test), warn(clippy::unwrap_used))]

// Each module uses only those before it.
mod constants;

mod status;

mod edge;

mod options;

mod selection;

mod datum;

mod untyped;

mod pool;

mod map;

mod iter;

mod txn;
