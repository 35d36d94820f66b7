//! Where a plugin's settings were written, so that a hint can name what to change there.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    /// A settings file, or a program's calls, which go by the same names.
    Settings,
    CommandLine,
    #[cfg(feature = "server")]
    SpinManifest,
}

impl Origin {
    /// What would grant `bucket`, unless its name would mean something else in a grant.
    ///
    /// The plugin chose that name, and the operator may paste the hint into a shell.
    pub(crate) fn how_to_grant(self, bucket: &str) -> Option<String> {
        let is_plain = |letter: char| letter.is_alphanumeric() || "-_./".contains(letter);
        (bucket.chars().all(is_plain) && !bucket.starts_with('-')).then(|| match self {
            Self::Settings => format!("{bucket:?} in its `grants`"),
            Self::CommandLine => format!("`--grant {bucket}`"),
            #[cfg(feature = "server")]
            Self::SpinManifest => format!("{bucket:?} in its `key_value_stores`"),
        })
    }

    /// What would allow a request to a host.
    #[cfg(feature = "server")]
    pub(crate) fn how_to_allow(self) -> &'static str {
        match self {
            Self::Settings => "`allow-hosts`",
            Self::CommandLine => "--allow-host",
            Self::SpinManifest => "`allowed_outbound_hosts`",
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn plugin_cannot_make_the_hint_grant_more_than_it_says() {
        let hint = |bucket| Origin::CommandLine.how_to_grant(bucket);
        assert_eq!(hint("logs/web-1").unwrap(), "`--grant logs/web-1`");
        for bucket in ["cache=payroll", "*", "a:ro", "-x", "a'; $(b)"] {
            assert_eq!(hint(bucket), None, "{bucket}");
        }
    }
}
