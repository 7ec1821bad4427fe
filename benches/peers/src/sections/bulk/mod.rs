//! Large work on an ordinary disk: big commits, updates past the memory budget, and a pool past memory.

mod beyond;
mod commits;
mod entries;
mod pauses;
mod updates;

pub use beyond::run as beyond;
pub use commits::run as commits;
pub use updates::run as updates;
