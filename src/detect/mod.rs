//! What can be found out about a matrix: its fields, its components, the role and the natural size of each row.

mod components;
mod fields;
mod growth;
mod row_info;

pub use components::Components;
pub use row_info::{Role, RowInfo};
