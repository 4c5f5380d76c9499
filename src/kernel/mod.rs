//! Panels, the loops that run on them, and the threads, ranks and memory underneath.
#![allow(unsafe_code)]

pub mod guest;
pub mod memory;
