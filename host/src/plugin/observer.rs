//! What whoever runs a plugin learns of it, and tells it, while it uses the store.

/// It is called on the plugin's own thread, in the middle of its calls.
pub(crate) trait Observer: Send + Sync {
    /// The plugin calls the store.
    fn note_call(&self);

    /// The plugin asked for a bucket that it was not granted.
    fn note_denial(&self, bucket: &str);

    /// The memory of this instance has grown by `bytes`.
    fn note_growth(&self, bytes: usize);

    /// Whether the plugin is being stopped, so that it should wait for nothing more.
    fn is_stopped(&self) -> bool;
}
