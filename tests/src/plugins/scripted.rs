//! The plugins that take a command as a list of words.

use ferrokv::{PluginLimits, Store};
use wasmtime::component::TypedFunc;

use super::{Running, State};

/// The words that a plugin answers with, or the `Debug` form of the error that it got.
pub type Reply = Result<Vec<String>, String>;

/// One instance of such a plugin.
pub struct Scripted {
    store: wasmtime::Store<State>,
    call: TypedFunc<(Vec<String>,), (Reply,)>,
}

impl Scripted {
    /// Starts the plugin `name` under the default limits.
    pub fn new(name: &str, store: &Store, grants: &[&str]) -> Self {
        super::start(name, State::new(store, grants, PluginLimits::new())).into()
    }

    /// Gives a command whose words are parted by single spaces. The error is a trap.
    pub fn call(&mut self, command: &str) -> wasmtime::Result<Reply> {
        Ok(self.call.call(&mut self.store, words(command))?.0)
    }

    /// The same for a plugin under an asynchronous host, which must not trap.
    pub async fn call_async(&mut self, command: &str) -> Reply {
        self.call.call_async(&mut self.store, words(command)).await.unwrap().0
    }

    /// Gives a command that must succeed.
    #[track_caller]
    pub fn ok(&mut self, command: &str) -> Vec<String> {
        self.call(command).unwrap().expect(command)
    }

    /// Gives a command that must get an error, and no trap.
    #[track_caller]
    pub fn error(&mut self, command: &str) -> String {
        self.call(command).unwrap().expect_err(command)
    }
}

impl From<Running> for Scripted {
    fn from((mut store, instance): Running) -> Self {
        Self { call: instance.get_typed_func(&mut store, "call").unwrap(), store }
    }
}

fn words(command: &str) -> (Vec<String>,) {
    (command.split(' ').map(String::from).collect(),)
}
