//! The results as tables, as JSON and as a page.

mod columns;
pub mod comparison;
pub mod html;
pub mod json;
mod plot;
pub mod table;
