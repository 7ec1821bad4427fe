//! The user's choice of medium, and what each choice guarantees.

pub(crate) mod durability;
mod kind;
pub(crate) mod latency;

pub use durability::Durability;
pub use kind::Medium;
pub use latency::Latency;
