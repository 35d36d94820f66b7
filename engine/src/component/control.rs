//! `control`, by which our own host calls the engine.

use std::cell::RefCell;
use std::rc::Rc;

use ferrokv_protocol::control::encode;

use super::bindings::Component;
use super::bindings::exports::ferrokv::engine::control::Guest;
use super::wasi;
use crate::service::Service;

thread_local! {
    pub static SERVICE: RefCell<Service> = RefCell::new(Service::new(wasi::preopens(), Rc::new(wasi::Wasi)));
}

impl Guest for Component {
    fn call(request: Vec<u8>) -> Result<Vec<u8>, Vec<u8>> {
        SERVICE
            .with_borrow_mut(|service| service.call(&request))
            .map_err(|error| encode(&error).unwrap_or_default())
    }
}
