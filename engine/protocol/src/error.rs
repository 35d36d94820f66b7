use serde::{Deserialize, Serialize};

/// The result of a call to a store.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The kind of an [`Error`]. These are the codes that plugins see.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum ErrorCode {
    /// The bucket, or writing to it, was not granted; or the key or password is wrong.
    AccessDenied,
    /// A check failed, or another commit changed what the transaction read. Try again.
    Conflict,
    /// The key holds a value of another type than the call works on.
    TypeMismatch,
    /// The request makes no sense, such as a sum that would overflow.
    InvalidArgument,
    /// The request passes a fixed limit, such as the size of a key.
    LimitExceeded,
    /// The quota or the disk is full. Reads and deletes still work.
    StorageFull,
    /// The handle has ended, or the transaction or snapshot that it came from has.
    Closed,
    /// Stored data failed its checksum.
    Corrupt,
    /// The store is locked, closed or out of reach. Nothing was written.
    Unavailable,
    /// The device or the network failed. A write may or may not have been stored.
    Io,
    /// The store behind this bucket cannot do what was asked.
    Unsupported,
    /// None of the above. The message says what.
    Other,
}

impl ErrorCode {
    /// Makes an error of this kind.
    #[cold]
    pub fn because(self, message: impl Into<String>) -> Error {
        Error(Box::new((self, message.into())))
    }
}

/// Why a call failed: a code for programs and a message for people.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[error("{}", self.message())]
pub struct Error(Box<(ErrorCode, String)>);

impl Error {
    /// The kind of failure.
    pub fn code(&self) -> ErrorCode {
        self.0.0
    }

    /// The cause, for a person to read.
    pub fn message(&self) -> &str {
        &self.0.1
    }
}
