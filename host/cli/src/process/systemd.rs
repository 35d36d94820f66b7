//! Tells systemd how the service is doing. Under anything else, all this does nothing.

use ferrokv::Store;
use sd_notify::NotifyState;

pub fn say_ready() {
    notify(&[NotifyState::Ready]);
}

pub fn say_reloading() {
    match NotifyState::monotonic_usec_now() {
        Ok(now) => notify(&[NotifyState::Reloading, now]),
        Err(_) => notify(&[NotifyState::Reloading]),
    }
}

pub fn say_stopping() {
    notify(&[NotifyState::Stopping]);
}

/// Feeds the watchdog for as long as the runtime runs and the store answers.
///
/// Any answer will do. A restart can cure a host that hangs, but not a disk that is full.
pub async fn feed_watchdog(store: Store) {
    let Some(patience) = sd_notify::watchdog_enabled() else { return };
    loop {
        let store = store.clone();
        if tokio::task::spawn_blocking(move || drop(store.snapshot())).await.is_ok() {
            notify(&[NotifyState::Watchdog]);
        }
        tokio::time::sleep(patience / 3).await;
    }
}

fn notify(state: &[NotifyState<'_>]) {
    if let Err(error) = sd_notify::notify(state) {
        tracing::warn!("cannot reach systemd: {error}");
    }
}
