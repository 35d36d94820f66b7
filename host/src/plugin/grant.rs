//! Which buckets a plugin may open, and under which names.

use std::str::FromStr;

use ferrokv_protocol::{Error, ErrorCode, Pattern, Result};

/// Lets a plugin open a bucket, or with a `*` at the end of the name all that start with the rest.
///
/// As text it is `[NAME=]BUCKET[:ro]`, such as `readings`, `logs-*:ro` or `default=tenant-a`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Grant {
    /// What the plugin calls the bucket.
    name: Pattern,
    bucket: Pattern,
    access: Access,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Access {
    ReadOnly,
    ReadWrite,
}

/// What a plugin gets when it opens a name.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Granted {
    pub(super) bucket: String,
    pub(super) access: Access,
}

impl Grant {
    /// Lets the plugin read and write `bucket`.
    pub fn read_write(bucket: impl Into<String>) -> Self {
        let bucket = Pattern(bucket.into());
        Self { name: bucket.clone(), bucket, access: Access::ReadWrite }
    }

    /// Lets the plugin read `bucket`.
    pub fn read_only(bucket: impl Into<String>) -> Self {
        Self { access: Access::ReadOnly, ..Self::read_write(bucket) }
    }

    /// Gives the plugin the bucket under another name, and not under its own.
    ///
    /// If both end in `*`, the rest of the name carries over: `Grant::read_write("tenant-a/*")`
    /// named `*` gives the plugin a whole space of names to itself.
    #[must_use]
    pub fn named(self, name: impl Into<String>) -> Self {
        Self { name: Pattern(name.into()), ..self }
    }
}

/// Finds the grant for `name`.
///
/// An exact name beats a prefix, and a longer prefix a shorter one. Of equals, the last one counts.
pub(super) fn resolve(grants: &[Grant], name: &str) -> Result<Granted> {
    let grant = grants
        .iter()
        .filter(|grant| grant.name.matches(name))
        .max_by_key(|grant| grant.name.prefix().map_or(usize::MAX, str::len))
        .ok_or_else(|| {
            ErrorCode::AccessDenied
                .because(format!("the bucket {name:?} was not granted to this plugin"))
        })?;
    let rest = grant.name.prefix().and_then(|prefix| name.strip_prefix(prefix)).unwrap_or_default();
    let bucket = grant
        .bucket
        .prefix()
        .map_or_else(|| grant.bucket.0.clone(), |prefix| format!("{prefix}{rest}"));
    Ok(Granted { bucket, access: grant.access })
}

impl FromStr for Grant {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let (names, access) = match text.rsplit_once(':') {
            Some((names, "ro")) => (names, Access::ReadOnly),
            Some((names, "rw")) => (names, Access::ReadWrite),
            _ => (text, Access::ReadWrite),
        };
        let (name, bucket) = names.split_once('=').unwrap_or((names, names));
        let grant = Self { name: Pattern(name.into()), bucket: Pattern(bucket.into()), access };
        grant.name.check()?;
        grant.bucket.check()?;
        if grant.name.prefix().is_some() != grant.bucket.prefix().is_some() {
            return Err(ErrorCode::InvalidArgument
                .because(format!("in the grant {text:?}, both names or neither must end in `*`")));
        }
        Ok(grant)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_most_exact_grant_decides() {
        let grants = ["logs-audit:ro", "logs-*", "default=tenant-a", "mine/*=t/7/*:ro"]
            .map(|text| text.parse().unwrap());
        let open = |name| resolve(&grants, name).map_err(|error| error.code());
        let granted = |bucket: &str, access| Ok(Granted { bucket: bucket.into(), access });
        assert_eq!(open("logs-web"), granted("logs-web", Access::ReadWrite));
        assert_eq!(open("logs-audit"), granted("logs-audit", Access::ReadOnly));
        assert_eq!(open("default"), granted("tenant-a", Access::ReadWrite));
        assert_eq!(open("mine/x"), granted("t/7/x", Access::ReadOnly));
        assert_eq!(open("tenant-a"), Err(ErrorCode::AccessDenied));
    }

    #[test]
    fn malformed_grants_are_refused() {
        for text in ["", ":ro", "=a", "a=", "a*=b"] {
            assert!(text.parse::<Grant>().is_err(), "{text}");
        }
    }
}
