//! What can be found out about a matrix: its fields, its components, the role and the natural size of each row.

mod components;
mod constraints;
mod elements;
mod fields;
mod growth;
mod nodes;
mod row_info;
mod traits;
mod weights;

pub use components::{Components, is_solid_without_rotations};
#[cfg(test)]
pub use elements::ElementShares;
pub use elements::MASS_LIKE_ROW_SUM;
pub use fields::FieldOrigin;
pub use nodes::{LARGEST_NODE, labels as places_in_nodes};
pub use row_info::{Role, RowInfo};
pub use traits::{BlockTraits, Storage, Traits};
