//! What a plugin may do with HTTP.

use hyper::StatusCode;
use hyper::header::{HeaderName, HeaderValue};

use super::allowed_host::AllowedHost;
use super::route::Route;

#[derive(Clone, PartialEq)]
pub(crate) struct HttpSettings {
    pub(crate) allowed_hosts: Vec<AllowedHost>,
    /// A handler of a Spin app may have no route, and answer only the app's other components.
    pub(crate) is_handler: bool,
    pub(crate) routes: Vec<Route>,
    /// Those of a whole Spin app come with its first component.
    pub(crate) fixed_responses: Vec<FixedResponse>,
    pub(crate) max_requests: u16,
    pub(crate) max_body: u64,
}

/// What the server answers by itself on a route.
#[derive(Clone, PartialEq)]
pub(crate) struct FixedResponse {
    pub(crate) route: Route,
    pub(crate) status: StatusCode,
    pub(crate) headers: Vec<(HeaderName, HeaderValue)>,
    pub(crate) body: String,
}

impl Default for HttpSettings {
    fn default() -> Self {
        Self {
            allowed_hosts: Vec::new(),
            is_handler: false,
            routes: Vec::new(),
            fixed_responses: Vec::new(),
            max_requests: 16,
            max_body: 8 << 20,
        }
    }
}
