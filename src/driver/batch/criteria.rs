//! The options that say where a solve starts and when it is over.

use crate::options::Scope;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stop {
    Column,
    Frobenius,
    Preconditioned,
}

/// When a solve is over.
#[derive(Clone, Copy)]
pub struct Criteria {
    pub(super) rtol: f64,
    pub(super) atol: f64,
    pub(super) max_iter: usize,
    pub(super) stop: Stop,
    pub(super) guess: bool,
    pub(super) tuned: bool,
}

impl Criteria {
    pub fn read(top: &Scope) -> Self {
        Self {
            rtol: top.real("rtol").unwrap_or_default(),
            atol: top.real("atol").unwrap_or_default(),
            max_iter: top.count("max_iter").unwrap_or_default(),
            stop: match top.word("stop").as_str() {
                "frobenius" => Stop::Frobenius,
                "preconditioned" => Stop::Preconditioned,
                _ => Stop::Column,
            },
            guess: top.word("guess") == "given",
            tuned: top.word("scale") == "auto",
        }
    }
}
