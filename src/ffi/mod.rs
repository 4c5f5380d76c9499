//! The C interface. It only translates: `include/saddle.h` is generated from these files.
//!
//! # Safety
//!
//! Every function here has the one contract that heads the header: a handle is null or live, a string is null or
//! ends in a zero, and an array is null or as long as the function's description says.
#![allow(unsafe_code, non_camel_case_types)]

// The header follows this order.
mod status;

mod messages;

mod callback;
mod import;
mod matrix;

mod solver;

mod one_call;
mod report;

mod precond;

mod kronecker;

mod file;

/// cbindgen:ignore
mod fortran77;
/// cbindgen:ignore
mod guard;
/// cbindgen:ignore
mod pardiso;
/// cbindgen:ignore
mod pointers;
