//! Lets a plugin's requests through to the hosts that the operator named, and to no others.

use std::str::FromStr;

use hyper::http::uri::{Authority, Scheme};
use hyper::{Request, Response, Uri};
use wasmtime_wasi_http::{Error, RequestOptions, WasiBody, WasiHttpHooks};

type Work<T> = Box<dyn Future<Output = Result<T, Error>> + Send>;

#[derive(Clone, Debug)]
pub struct AllowedHost(Authority);

impl FromStr for AllowedHost {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.parse() {
            Ok(authority) if is_plain(&authority) && !text.contains('*') => Ok(Self(authority)),
            _ => Err("expected one host, such as `example.com` or `example.com:8443`"),
        }
    }
}

impl AllowedHost {
    fn covers(&self, uri: &Uri) -> bool {
        let usual_port = if uri.scheme() == Some(&Scheme::HTTPS) { 443 } else { 80 };
        uri.authority().is_some_and(|asked| {
            is_plain(asked)
                && asked.host().eq_ignore_ascii_case(self.0.host())
                && self
                    .0
                    .port_u16()
                    .is_none_or(|port| port == asked.port_u16().unwrap_or(usual_port))
        })
    }
}

/// Whether it is a host and perhaps a port, and nothing that two parsers could read differently.
fn is_plain(authority: &Authority) -> bool {
    let host = authority.host();
    let port = authority.port();
    let rebuilt = port.map_or_else(|| host.into(), |port| format!("{host}:{port}"));
    !host.is_empty() && rebuilt == authority.as_str()
}

/// Redirects go back to the plugin, so each further hop passes here too.
pub struct Guard(pub Vec<AllowedHost>);

impl WasiHttpHooks for Guard {
    fn send_request(
        &mut self,
        request: Request<WasiBody>,
        options: Option<RequestOptions>,
        done: Work<()>,
    ) -> Work<(Response<WasiBody>, Work<()>)> {
        if self.0.iter().any(|host| host.covers(request.uri())) {
            return wasmtime_wasi_http::default_hooks().send_request(request, options, done);
        }
        let host = request.uri().host().unwrap_or_default();
        tracing::warn!("denied the plugin a request to {host:?}; --allow-host would allow it");
        Box::new(async { Err(Error::HttpRequestDenied) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn covers(allowed: &str, uri: &str) -> bool {
        allowed.parse::<AllowedHost>().unwrap().covers(&uri.parse().unwrap())
    }

    #[test]
    fn only_the_very_host_is_covered() {
        assert!(covers("a.test", "http://A.test:81/"));
        assert!(covers("a.test:443", "https://a.test/"));
        assert!(covers("[::1]:81", "http://[::1]:81/"));
        assert!(!covers("a.test:443", "http://a.test/"));
        for other in ["b.a.test", "a.test.b", "a.test@b.test", "b.test@a.test", "a.test:65616"] {
            assert!(!covers("a.test", &format!("http://{other}/")), "{other}");
        }
    }

    #[test]
    fn what_is_no_host_is_refused() {
        for text in ["", "*", "*.test", "http://a.test", "a.test/x", "a.test:x", "me@a.test", ":80"]
        {
            assert!(text.parse::<AllowedHost>().is_err(), "{text}");
        }
    }
}
