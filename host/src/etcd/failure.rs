//! What a failed request says about whether it took effect.

use std::error::Error as _;

use ferrokv_protocol::ErrorCode;
use tonic::{Code, Status};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum FailureKind {
    /// The cluster has answered, and would answer the same again.
    Final(ErrorCode),
    /// No connection could be made, so nothing was sent.
    Unreachable,
    /// The member turned the request away before it proposed anything.
    Declined,
    /// The connection failed. The request may have taken effect.
    Broken,
    /// The member gave up or is silent. The request may have taken effect, and still may.
    Undecided,
}

pub(super) struct Failure {
    pub(super) kind: FailureKind,
    pub(super) cause: String,
}

/// etcd tells its errors apart by their text, which is part of its API. Each has its kind, and
/// what to add to the message.
const KNOWN: [(&str, FailureKind, &str); 16] = {
    use ErrorCode::{AccessDenied, Closed, LimitExceeded, StorageFull, Unavailable};
    use FailureKind::{Declined, Final};
    const SIZE: &str = " (etcd's --max-request-bytes is 1.5 MiB by default)";
    const OPERATIONS: &str = " (etcd's --max-txn-ops is 128 by default)";
    const HISTORY: &str = " (the cluster no longer has the version that this handle reads)";
    [
        ("request is too large", Final(LimitExceeded), SIZE),
        ("message larger than max", Final(LimitExceeded), SIZE),
        ("too many operations", Final(LimitExceeded), OPERATIONS),
        ("message length too large", Final(LimitExceeded), ""),
        ("database space exceeded", Final(StorageFull), " (see etcd's --quota-backend-bytes)"),
        ("has been compacted", Final(Closed), HISTORY),
        ("is a future revision", Final(Closed), HISTORY),
        ("requested lease not found", Final(Unavailable), ""),
        ("authentication failed", Final(AccessDenied), ""),
        ("authentication is not enabled", Final(AccessDenied), " (leave out the user)"),
        ("user name is empty", Final(AccessDenied), " (it needs a user and a password)"),
        ("etcdserver: no leader", Declined, ""),
        ("too many requests", Declined, ""),
        // A new connection logs in again.
        ("invalid auth token", Declined, ""),
        ("revision of auth store is old", Declined, ""),
        ("revision in header is old", Declined, ""),
    ]
};

impl Failure {
    pub(super) fn new(kind: FailureKind, cause: impl Into<String>) -> Self {
        Self { kind, cause: cause.into() }
    }

    fn of_status(status: &Status) -> Self {
        let message = status.message();
        if let Some((_, kind, hint)) = KNOWN.iter().find(|(text, ..)| message.contains(text)) {
            return Self::new(*kind, format!("{}{hint}", message.escape_debug()));
        }
        // Only a status that the transport made has a source.
        let sources: Vec<_> = std::iter::successors(status.source(), |&it| it.source()).collect();
        let kind = match status.code() {
            _ if sources.iter().any(|source| source.is::<tonic::ConnectError>()) => {
                FailureKind::Unreachable
            }
            _ if !sources.is_empty() => FailureKind::Broken,
            Code::PermissionDenied => FailureKind::Final(ErrorCode::AccessDenied),
            Code::DataLoss => FailureKind::Final(ErrorCode::Corrupt),
            Code::Unimplemented => FailureKind::Final(ErrorCode::Unsupported),
            Code::InvalidArgument => FailureKind::Final(ErrorCode::Other),
            _ => FailureKind::Undecided,
        };
        let cause = sources.last().map_or_else(|| message.to_owned(), ToString::to_string);
        Self::new(kind, cause.escape_debug().to_string())
    }
}

impl From<etcd_client::Error> for Failure {
    fn from(error: etcd_client::Error) -> Self {
        match error {
            etcd_client::Error::GRpcStatus(status) => Self::of_status(&status),
            other => Self::new(FailureKind::Broken, other.to_string()),
        }
    }
}
