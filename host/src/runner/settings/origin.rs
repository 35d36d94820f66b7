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
    /// What would grant `bucket`.
    pub(crate) fn how_to_grant(self, bucket: &str) -> String {
        match self {
            Self::Settings => format!("{bucket:?} in its `grants`"),
            Self::CommandLine => format!("`--grant {}`", shell_word(bucket)),
            #[cfg(feature = "server")]
            Self::SpinManifest => format!("{bucket:?} in its `key_value_stores`"),
        }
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

/// The plugin chose this text, and the operator may paste the hint into a shell.
fn shell_word(text: &str) -> String {
    let is_plain = |letter: char| letter.is_ascii_alphanumeric() || "-_./".contains(letter);
    match text.chars().all(is_plain) {
        true => text.into(),
        false => format!("'{}'", text.replace('\'', r"'\''")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hint_is_safe_to_paste_into_a_shell() {
        let hint = |bucket| Origin::CommandLine.how_to_grant(bucket);
        assert_eq!(hint("default"), "`--grant default`");
        assert_eq!(hint("a'; $(b)"), r"`--grant 'a'\''; $(b)'`");
    }
}
