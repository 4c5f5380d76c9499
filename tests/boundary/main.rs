//! What lies between a user and the solver: import, files, the command, and the C and Fortran declarations.

mod blocks;
mod command;
mod declarations;
mod import;
mod market;
mod properties;
mod robustness;
mod support;
