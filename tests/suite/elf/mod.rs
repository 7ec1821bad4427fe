//! Elf, beside a plain filter over the same rows.

mod caches;
mod damage;
mod fixture;
mod model;
mod queries;
mod writes;
