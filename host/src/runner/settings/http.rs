//! What a plugin may do with HTTP.

use super::allowed_host::AllowedHost;
use super::route::Route;

#[derive(Clone, PartialEq)]
pub(crate) struct HttpSettings {
    pub(crate) allowed_hosts: Vec<AllowedHost>,
    /// A handler of a Spin app may have no route, and answer only the app's other components.
    pub(crate) is_handler: bool,
    pub(crate) routes: Vec<Route>,
    pub(crate) max_requests: u16,
    pub(crate) max_body: u64,
}

impl Default for HttpSettings {
    fn default() -> Self {
        Self {
            allowed_hosts: Vec::new(),
            is_handler: false,
            routes: Vec::new(),
            max_requests: 16,
            max_body: 8 << 20,
        }
    }
}
