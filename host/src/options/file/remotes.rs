//! The tables `[remotes.NAME]`.

use ferrokv_protocol::Result;

use super::field::{Field, Keys};
use crate::base::{printable, text_file};
use crate::options::remote::Remote;
use crate::options::store::Options;

const REMOTE: Keys<Remote> = &[
    ("buckets", |remote, field| Ok(field.texts()?.into_iter().fold(remote, Remote::bucket))),
    ("ca-file", |remote, field| Ok(remote.ca_file(field.path()?))),
    ("cert-file", |remote, field| {
        Ok(remote.client_certificate(field.path()?, field.partner(&["key-file"])?.path()?))
    }),
    ("connect-timeout", |remote, field| Ok(remote.connect_timeout(field.duration()?))),
    ("etcd", |remote, field| Ok(field.texts()?.into_iter().fold(remote, Remote::endpoint))),
    ("key-file", |remote, field| field.partner(&["cert-file"]).map(|_| remote)),
    ("mirror", |remote, field| Ok(field.texts()?.into_iter().fold(remote, Remote::mirror))),
    ("mirror-heartbeat", |remote, field| Ok(remote.mirror_heartbeat(field.duration()?))),
    (
        "password",
        |remote, field| Ok(remote.login(field.partner(&["user"])?.text()?, field.text()?)),
    ),
    ("password-file", password_file),
    ("prefix", |remote, field| Ok(remote.prefix(field.text()?))),
    ("timeout", |remote, field| Ok(remote.timeout(field.duration()?))),
    ("user", |remote, field| field.partner(&["password", "password-file"]).map(|_| remote)),
];

pub(super) fn read(options: Options, field: &Field<'_>) -> Result<Options> {
    field.fields()?.iter().try_fold(options, |mut options, remote| {
        if let Some(file) = remote.member("password-file") {
            options.private_files.push(file.path()?);
        }
        Ok(options.remote(remote.apply(REMOTE, Remote::new(remote.key))?))
    })
}

fn password_file(remote: Remote, field: &Field<'_>) -> Result<Remote> {
    let path = field.path()?;
    let password = text_file::read_password(&path)
        .map_err(|error| field.refuse(format!("cannot read {}: {error}", printable(&path))))?;
    if let Some(oddity) = oddity_of(&password) {
        let cause = format!(
            "{} has {oddity}, which counts as part of the password; \
             if the login fails, save the password alone, as UTF-8 with no byte-order mark",
            printable(&path)
        );
        tracing::warn!(target: "ferrokv", "{}", field.refuse(cause));
    }
    Ok(remote.login(field.partner(&["user"])?.text()?, password.as_str()))
}

/// What an editor is more likely to have added to a password than its owner.
fn oddity_of(password: &str) -> Option<&'static str> {
    Some(match password {
        _ if password.starts_with('\u{feff}') => "a byte-order mark",
        _ if password.contains(['\r', '\n']) => "a further line",
        _ if password.contains(char::is_control) => "a control character",
        _ if password.trim() != password => "a space at one end",
        _ => return None,
    })
}
