//! The engine as a WASI component: the only code that knows WIT.

mod kv_store;
mod wasi;

use std::cell::RefCell;
use std::rc::Rc;

use ferrokv_protocol::control::encode;

use crate::service::Service;

#[expect(unsafe_code, reason = "generated bindings")]
mod bindings {
    use super::Component;

    wit_bindgen::generate!({ path: "../wit/engine", world: "engine", generate_all });
    export!(Component);
}

thread_local! {
    static SERVICE: RefCell<Service> = RefCell::new(Service::new(wasi::preopens(), Rc::new(wasi::Wasi)));
}

struct Component;

impl bindings::exports::ferrokv::engine::control::Guest for Component {
    fn call(request: Vec<u8>) -> Result<Vec<u8>, Vec<u8>> {
        SERVICE
            .with_borrow_mut(|service| service.call(&request))
            .map_err(|error| encode(&error).unwrap_or_default())
    }
}
