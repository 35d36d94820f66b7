//! Where a plugin may send requests.

use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::str::FromStr;

use ferrokv_protocol::{Error, ErrorCode, Result};
use hyper::Uri;
use hyper::http::uri::{Authority, Scheme};
use ipnet::IpNet;

/// The host by which a component of a Spin app reaches the app itself.
pub(crate) const OWN_HOST: &str = "self.alt";

const ALL_PORTS: RangeInclusive<u16> = 0..=u16::MAX;

/// A host that a plugin may send HTTP requests to.
///
/// As text it is `example.com` for any port, or `example.com:8443` for one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AllowedHost {
    /// With none, any.
    scheme: Option<String>,
    host: HostPattern,
    ports: RangeInclusive<u16>,
}

/// Names are in lower case.
#[derive(Clone, Debug, PartialEq, Eq)]
enum HostPattern {
    Any,
    Exact(String),
    /// Every name that ends in this, which starts with a dot.
    Suffix(String),
    /// Every address in it. A name is not looked up for this.
    Network(IpNet),
}

impl FromStr for AllowedHost {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.parse::<Authority>() {
            Ok(authority) if is_plain(&authority) && !text.contains('*') => Ok(Self {
                scheme: None,
                host: HostPattern::Exact(authority.host().to_ascii_lowercase()),
                ports: authority.port_u16().map_or(ALL_PORTS, |port| port..=port),
            }),
            _ => Err(ErrorCode::InvalidArgument
                .because("expected one host, such as `example.com` or `example.com:8443`")),
        }
    }
}

impl AllowedHost {
    /// Reads an item of `allowed_outbound_hosts` in a `spin.toml`. An error does not quote it, since
    /// a template may have put a secret there.
    pub(crate) fn from_spin(text: &str) -> Result<Self, &'static str> {
        let text = text.trim().to_ascii_lowercase();
        let (scheme, address) =
            text.split_once("://").ok_or("it needs a scheme, as in `https://example.com`")?;
        if scheme != "*" && !scheme.chars().all(|letter| letter.is_ascii_alphabetic()) {
            return Err("its scheme must be one word, or `*`");
        }
        let address = address.strip_suffix('/').unwrap_or(address);
        let (host, ports) = match address.rsplit_once(':').filter(|(_, port)| !port.contains(']')) {
            Some((host, ports)) => (host, parse_ports(ports)),
            None => (address, usual_port(scheme).map(|port| port..=port)),
        };
        let scheme = (scheme != "*").then(|| scheme.to_owned());
        let host = parse_host(host).ok_or("its host must be a name, a network, `*.NAME` or `*`")?;
        if host == HostPattern::Exact(OWN_HOST.into()) {
            return Ok(Self { scheme, host, ports: ALL_PORTS });
        }
        let ports = ports.ok_or("it needs a port: a number, a range such as `80..90`, or `*`")?;
        Ok(Self { scheme, host, ports })
    }

    /// Whether it allows any HTTP request at all.
    pub(crate) fn is_for_http(&self) -> bool {
        matches!(self.scheme.as_deref(), None | Some("http" | "https"))
    }

    /// Whether it lets a component of a Spin app send requests to the app itself.
    pub(crate) fn covers_own_app(&self) -> bool {
        self.is_for_http() && self.host.covers(OWN_HOST)
    }

    pub(crate) fn covers(&self, uri: &Uri) -> bool {
        let Some(asked) = uri.authority().filter(|asked| is_plain(asked)) else { return false };
        let usual_port = if uri.scheme() == Some(&Scheme::HTTPS) { 443 } else { 80 };
        self.scheme.as_deref().is_none_or(|scheme| uri.scheme_str() == Some(scheme))
            && self.host.covers(&asked.host().to_ascii_lowercase())
            && self.ports.contains(&asked.port_u16().unwrap_or(usual_port))
    }
}

impl HostPattern {
    fn covers(&self, host: &str) -> bool {
        match self {
            Self::Any => true,
            Self::Exact(name) => host == name,
            Self::Suffix(suffix) => host.ends_with(suffix),
            Self::Network(network) => {
                let address = host.trim_matches(['[', ']']).parse::<IpAddr>();
                address.is_ok_and(|address| network.contains(&address))
            }
        }
    }
}

fn parse_host(text: &str) -> Option<HostPattern> {
    let is_name = |name: &str| {
        let is_whole = name.parse::<Authority>().is_ok_and(|it| it.host() == name);
        is_whole && !name.contains('*')
    };
    match text {
        "*" => Some(HostPattern::Any),
        "self" => Some(HostPattern::Exact(OWN_HOST.into())),
        _ if text.contains('/') => text.parse().ok().map(HostPattern::Network),
        _ => match text.strip_prefix("*.") {
            Some(domain) => is_name(domain).then(|| HostPattern::Suffix(format!(".{domain}"))),
            None => is_name(text).then(|| HostPattern::Exact(text.into())),
        },
    }
}

/// The end of a range is not in it.
fn parse_ports(text: &str) -> Option<RangeInclusive<u16>> {
    match text.split_once("..") {
        _ if text == "*" => Some(ALL_PORTS),
        Some((start, end)) => Some(start.parse().ok()?..=end.parse::<u16>().ok()?.checked_sub(1)?),
        None => text.parse().ok().map(|port| port..=port),
    }
}

fn usual_port(scheme: &str) -> Option<u16> {
    match scheme {
        "http" => Some(80),
        "https" => Some(443),
        "mqtt" => Some(1883),
        "mysql" => Some(3306),
        "postgres" => Some(5432),
        "redis" => Some(6379),
        _ => None,
    }
}

/// Whether it is a host and perhaps a port, and nothing that two parsers could read differently.
fn is_plain(authority: &Authority) -> bool {
    let host = authority.host();
    let port = authority.port();
    let rebuilt = port.map_or_else(|| host.into(), |port| format!("{host}:{port}"));
    !host.is_empty() && rebuilt == authority.as_str()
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

    #[test]
    fn spins_patterns_cover_what_they_do_in_spin() {
        for (allowed, covered, not_covered) in [
            ("https://a.test/", "https://a.test", "http://a.test:443"),
            ("https://*", "https://a.test", "https://a.test:8443"),
            ("*://*.a.test:*", "http://x.y.a.test:81", "http://a.test"),
            ("*://*.a.test:*", "http://x.a.test", "http://xa.test"),
            ("http://a.test:80..82", "http://a.test:81", "http://a.test:82"),
            ("http://192.0.2.0/24", "http://192.0.2.7", "http://192.0.3.7"),
            ("http://[::1]", "http://[::1]", "http://[::1]:81"),
            ("*://*:*", "http://a.test", "http://me@a.test"),
        ] {
            let host = AllowedHost::from_spin(allowed).unwrap();
            assert!(host.covers(&covered.parse().unwrap()), "{allowed}");
            assert!(!host.covers(&not_covered.parse().unwrap()), "{allowed}");
        }
        let covers_own_app = |text| AllowedHost::from_spin(text).unwrap().covers_own_app();
        assert!(["http://self", "*://self.alt", "https://*"].into_iter().all(covers_own_app));
        assert!(!["redis://*", "http://a.test"].into_iter().any(covers_own_app));
        for text in ["a.test", "*://a.test", "http://a.test/x", "http://a*", "insecure:allow-all"] {
            assert!(AllowedHost::from_spin(text).is_err(), "{text}");
        }
    }
}
