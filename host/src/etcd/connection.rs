//! The client's settings, checked when the store opens and not at the first call.

use std::path::Path;

use etcd_client::{Certificate, ConnectOptions, Identity, TlsOptions};
use ferrokv_protocol::Result;
use tonic::transport::Endpoint;
use zeroize::Zeroizing;

use crate::base::{printable, text_file};
use crate::options::Remote;

pub(super) fn options(remote: &Remote) -> Result<ConnectOptions> {
    let tls = tls(remote)?;
    for url in &remote.endpoints {
        let endpoint = Endpoint::from_shared(url.clone()).ok().filter(is_host_and_port);
        let endpoint = endpoint.ok_or_else(|| {
            remote.invalid(format!("has the endpoint {url:?}, which is not SCHEME://HOST:PORT"))
        })?;
        if let Some(Err(error)) = tls.clone().map(|tls| endpoint.tls_config(tls)) {
            let cause = std::error::Error::source(&error).unwrap_or(&error);
            return Err(remote.invalid(format!("cannot use its TLS files: {cause}")));
        }
    }
    // A member that is cut off from the leader then says so at once, and ends its watches.
    let mut options = ConnectOptions::new().with_require_leader(true);
    if let Some(tls) = tls {
        options = options.with_tls(tls);
    }
    if let Some(login) = &remote.login {
        options = options.with_user(&login.user, login.password.as_str());
    }
    Ok(options.with_connect_timeout(remote.connect_timeout))
}

fn is_host_and_port(endpoint: &Endpoint) -> bool {
    let uri = endpoint.uri();
    uri.host().is_some_and(|host| !host.is_empty()) && uri.port().is_some() && uri.path() == "/"
}

fn tls(remote: &Remote) -> Result<Option<TlsOptions>> {
    let Some(ca_file) = &remote.ca_file else { return Ok(None) };
    let authorities = pem(remote, ca_file, "CERTIFICATE")?;
    let mut tls = TlsOptions::new().ca_certificate(Certificate::from_pem(&*authorities));
    if let Some(identity) = &remote.identity {
        let certificate = pem(remote, &identity.cert_file, "CERTIFICATE")?;
        let key = pem(remote, &identity.key_file, "PRIVATE KEY")?;
        tls = tls.identity(Identity::from_pem(&*certificate, &*key));
    }
    Ok(Some(tls))
}

fn pem(remote: &Remote, path: &Path, kind: &str) -> Result<Zeroizing<String>> {
    text_file::read_pem(path, kind)
        .map_err(|error| remote.invalid(format!("cannot use {}: {error}", printable(path))))
}
