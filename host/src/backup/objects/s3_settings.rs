//! Makes a client of the `AWS_*` variables.

use std::time::Duration;

use ferrokv_protocol::{Error, ErrorCode, Result};
use object_store::aws::{AmazonS3, AmazonS3Builder};
use object_store::{Certificate, ClientOptions, RetryConfig};
use reqwest::Url;

use super::s3_errors;
use crate::base::{Variables, text_file};

const KEYS: [&str; 2] = ["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"];
/// The sets of variables that give credentials. With none of them, `object_store` would ask a
/// cloud's metadata address, where on a device anyone may answer. So that too must be named.
const CREDENTIALS: [&[&str]; 5] = [
    &KEYS,
    &["AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_ROLE_ARN"],
    &["AWS_CONTAINER_CREDENTIALS_RELATIVE_URI"],
    &["AWS_CONTAINER_CREDENTIALS_FULL_URI", "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE"],
    &["AWS_METADATA_ENDPOINT"],
];
/// Those that name the server. The first that is set counts.
const ENDPOINTS: [&str; 3] = ["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"];

pub(super) fn client(bucket: &str, variables: &Variables) -> Result<AmazonS3> {
    let has = |name: &&str| variables.contains_key(*name);
    if !CREDENTIALS.iter().any(|names| names.iter().all(has)) {
        return Err(ErrorCode::AccessDenied.because(format!(
            "there are no credentials for s3://{bucket}; set {}",
            KEYS.join(" and ")
        )));
    }
    let endpoint = ENDPOINTS.iter().find_map(|name| variables.get_key_value(*name));
    let endpoint = endpoint.map(|(name, value)| check_url(name, value)).transpose()?;
    let is_plain = endpoint.as_ref().is_some_and(|url| url.scheme() == "http");
    // Each request has a limit of its own, by its size.
    let mut options = ClientOptions::new()
        .with_timeout_disabled()
        .with_connect_timeout(Duration::from_secs(20))
        .with_allow_http(is_plain);
    if is_plain && KEYS.iter().all(has) {
        // A small device may have none, and then no client could be made.
        options = options.with_no_system_certificates(true);
    } else if let Some(path) = variables.get("AWS_CA_BUNDLE") {
        options =
            certificates(path)?.into_iter().fold(options, ClientOptions::with_root_certificate);
    }
    let mut builder = AmazonS3Builder::new().with_client_options(options);
    for (name, value) in variables {
        if let Ok(key) = name.to_ascii_lowercase().parse() {
            check_value(name, value)?;
            builder = builder.with_config(key, value.as_str());
        }
    }
    if let Some(url) = endpoint {
        builder = builder.with_config(object_store::aws::AmazonS3ConfigKey::S3Endpoint, url);
    }
    // It fails only if the program has chosen a provider already.
    #[allow(deprecated, reason = "the only other provider needs CMake to build")]
    drop(rustls::crypto::ring::default_provider().install_default());
    let once = RetryConfig { max_retries: 0, ..RetryConfig::default() };
    builder.with_bucket_name(bucket).with_retry(once).build().map_err(|error| {
        let cause = s3_errors::cause(&error, variables);
        ErrorCode::InvalidArgument.because(format!("cannot use the AWS_* variables: {cause}"))
    })
}

fn refusal(name: &str, cause: &str) -> Error {
    ErrorCode::InvalidArgument.because(format!("{} {cause}", name.escape_debug()))
}

fn check_url(name: &str, value: &str) -> Result<Url> {
    let is_plain = |url: &Url| {
        ["http", "https"].contains(&url.scheme())
            && url.username().is_empty()
            && url.password().is_none()
            && url.query().is_none()
            && url.fragment().is_none()
            && url.as_str().bytes().all(|it| it.is_ascii_alphanumeric() || b"-._:/[]".contains(&it))
    };
    let url = Url::parse(value).ok().filter(is_plain);
    url.ok_or_else(|| refusal(name, "must be a URL such as https://HOST:PORT, with no password"))
}

/// `object_store` panics on a value that cannot stand in a header or a host's name.
fn check_value(name: &str, value: &str) -> Result<()> {
    let is_allowed = |letter: char| match name.ends_with("_REGION") {
        true => letter.is_ascii_alphanumeric() || "-_".contains(letter),
        false => !letter.is_control() && (letter.is_ascii() || name.ends_with("_FILE")),
    };
    if value.chars().all(is_allowed) {
        return Ok(());
    }
    Err(refusal(name, "has a character that is not allowed there, such as a line's end"))
}

fn certificates(path: &str) -> Result<Vec<Certificate>> {
    let pem = text_file::read_pem(path.as_ref(), "CERTIFICATE")
        .map_err(|error| refusal("AWS_CA_BUNDLE", &format!("cannot be used: {error}")))?;
    let found = Certificate::from_pem_bundle(pem.as_bytes()).ok().filter(|found| !found.is_empty());
    found.ok_or_else(|| refusal("AWS_CA_BUNDLE", "must name a file of certificates in PEM"))
}
