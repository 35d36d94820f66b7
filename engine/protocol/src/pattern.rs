use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::limits;

/// A bucket's name, or with a `*` at its end every name that starts with the rest.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Pattern(pub String);

impl Pattern {
    /// What a name must start with, or `None` if this is one exact name.
    pub fn prefix(&self) -> Option<&str> {
        self.0.strip_suffix('*')
    }

    /// Whether the bucket `name` is covered.
    pub fn matches(&self, name: impl AsRef<[u8]>) -> bool {
        Self::text_matches(&self.0, name.as_ref())
    }

    /// The same for a pattern that is at hand as text.
    pub fn text_matches(pattern: &str, name: &[u8]) -> bool {
        match pattern.strip_suffix('*') {
            Some(prefix) => name.starts_with(prefix.as_bytes()),
            None => name == pattern.as_bytes(),
        }
    }

    /// Whether some bucket is covered by both patterns.
    pub fn overlaps(&self, other: &Self) -> bool {
        self.matches(other.prefix().unwrap_or(&other.0))
            || other.matches(self.prefix().unwrap_or(&self.0))
    }

    /// Refuses a pattern that is empty or longer than a name can be.
    pub fn check(&self) -> Result<()> {
        limits::check_bucket_name(&self.0)
    }
}
