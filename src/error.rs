//! Statuses and errors: one table of codes for Rust, C and Fortran.

/// How a call ended. Zero is success, a positive code is a column that did not converge, a negative one a refusal.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[repr(i32)]
pub enum Status {
    /// Done; for a solve, the recomputed residual meets the tolerance.
    Ok = 0,
    /// `max_iter` steps were not enough.
    IterationLimit = 1,
    /// The residual stopped falling before it met the tolerance.
    Stagnated = 2,
    /// The method could not take another step.
    Breakdown = 3,
    /// The matrix is singular and the right-hand side is outside its range.
    Inconsistent = 4,
    /// The right-hand side holds a NaN or an infinity, or the solution overflows.
    NotFinite = 5,
    /// A callback asked to stop.
    Stopped = 6,
    /// An argument is null, out of range, not finite or of the wrong shape.
    BadArgument = -1,
    /// An option has an unknown key or a bad value.
    BadOption = -2,
    /// The chosen methods cannot work with each other or with this matrix.
    Unsupported = -3,
    /// Memory ran out, or the work would exceed `max_memory`.
    OutOfMemory = -4,
    /// Another call is using the handle.
    Busy = -5,
    /// A callback reported a failure.
    CallbackFailed = -6,
    /// A file could not be read, understood or written.
    BadFile = -7,
    /// The preconditioner could not be built from this matrix.
    SetupFailed = -8,
    /// A fault in the library.
    Internal = -9,
}

impl Status {
    pub(crate) const ALL: [Self; 16] = {
        use Status::*;
        [
            Ok,
            IterationLimit,
            Stagnated,
            Breakdown,
            Inconsistent,
            NotFinite,
            Stopped,
            BadArgument,
            BadOption,
            Unsupported,
            OutOfMemory,
            Busy,
            CallbackFailed,
            BadFile,
            SetupFailed,
            Internal,
        ]
    };

    /// The number that the C and Fortran calls return.
    pub fn code(self) -> i32 {
        self as i32
    }

    pub(crate) fn text(self) -> &'static std::ffi::CStr {
        match self {
            Self::Ok => c"converged",
            Self::IterationLimit => c"iteration limit",
            Self::Stagnated => c"stagnated",
            Self::Breakdown => c"breakdown",
            Self::Inconsistent => c"inconsistent",
            Self::NotFinite => c"not finite",
            Self::Stopped => c"stopped",
            Self::BadArgument => c"bad argument",
            Self::BadOption => c"bad option",
            Self::Unsupported => c"unsupported",
            Self::OutOfMemory => c"out of memory",
            Self::Busy => c"busy",
            Self::CallbackFailed => c"callback failed",
            Self::BadFile => c"bad file",
            Self::SetupFailed => c"set-up failed",
            Self::Internal => c"internal error",
        }
    }
}

impl std::fmt::Display for Status {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(&self.text().to_string_lossy())
    }
}

/// A refused call, with a message that names the cause.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    status: Status,
    message: String,
}

impl Error {
    pub(crate) fn new(status: Status, message: impl Into<String>) -> Self {
        Self { status, message: message.into() }
    }

    /// What a callback returns to end the solve, which keeps its best iterate and reports [`Status::Stopped`].
    pub fn stop() -> Self {
        Self::new(Status::Stopped, "a callback asked to stop")
    }

    /// What a callback returns when it has failed.
    pub fn callback(message: impl Into<String>) -> Self {
        Self::new(Status::CallbackFailed, message)
    }

    /// The kind of refusal.
    pub fn status(&self) -> Status {
        self.status
    }
}

/// What every call that can be refused returns.
pub(crate) type Result<T> = std::result::Result<T, Error>;

/// Returns early with an error: `refuse!(BadArgument, "ldb = {ldb}, expected at least {rows}")`.
macro_rules! refuse {
    ($status:ident, $($message:tt)*) => {
        return Err($crate::error::Error::new($crate::error::Status::$status, format!($($message)*)))
    };
}
pub(crate) use refuse;
