//! Preconditioners of two levels: a smoother on A, and a factorisation on a coarse space that the elements give.
//!
//! Slender parts, stiff inclusions, floating bodies and long channels, which trouble multigrid and every stand-in for the
//! Schur complement, are then the factorisation's business.

mod coarse;
mod coarse_edges;
mod curl_curl;
mod cycle;
mod quadratic;

pub use self::curl_curl::curl_curl;
pub use self::quadratic::quadratic;
