//! What the caller has said about a system, as it stands at one moment.

mod callback;
pub mod dump;
mod snapshot;

pub use callback::{CallbackMatrix, CallbackOperator};
pub use snapshot::{Attachment, Callback, CallbackBlock, Hints, Snapshot, Version};
