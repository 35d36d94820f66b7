//! Runs one command by its schedule.

use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, sleep};
use tracing::Level;

use crate::api::Store;
use crate::base::PluginState;
use crate::runner::instance::Instance;
use crate::runner::plugin::Plugin;
use crate::runner::settings::{Restart, Schedule};

const FIRST_PAUSE: Duration = Duration::from_millis(250);
/// The pause doubles up to this. After a run that lasts as long, it starts short again.
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

/// Dropping it stops the command too, but does not wait for that.
pub(super) struct Keeper {
    stop: watch::Sender<bool>,
}

impl Keeper {
    pub(super) fn start(plugin: Plugin, store: Store) -> Self {
        let (stop, stopped) = watch::channel(false);
        let schedule = plugin.settings.schedule;
        let life = Life { plugin, store, stopped };
        tokio::spawn(async move {
            match schedule {
                Schedule::Continuous(policy) => life.run_continuously(policy).await,
                Schedule::Periodic(interval) => life.run_periodically(interval).await,
            };
        });
        Self { stop }
    }

    pub(super) fn tell_to_stop(&self) {
        self.stop.send_replace(true);
    }

    /// Returns once the instance is gone.
    pub(super) async fn stop(&self) {
        self.tell_to_stop();
        self.stop.closed().await;
    }
}

/// Its methods give `None` once the command has been told to stop.
struct Life {
    plugin: Plugin,
    store: Store,
    stopped: watch::Receiver<bool>,
}

#[derive(Clone, Copy)]
enum Outcome {
    Succeeded,
    Failed,
}

impl Life {
    async fn run_continuously(mut self, policy: Restart) -> Option<()> {
        let activity = self.plugin.activity.clone();
        let mut pause = FIRST_PAUSE;
        let last_state = loop {
            let started = Instant::now();
            match (self.run_once().await?, policy) {
                (_, Restart::Always) | (Outcome::Failed, Restart::OnFailure) => {}
                (Outcome::Succeeded, _) => break PluginState::Finished,
                (Outcome::Failed, Restart::Never) => break PluginState::Failed,
            }
            if started.elapsed() >= LONGEST_PAUSE {
                pause = FIRST_PAUSE;
            }
            let line = format!("starts again in {}", humantime::format_duration(pause));
            activity.log.host_says(Level::INFO, &line);
            self.rest(PluginState::Restarting, pause).await?;
            activity.note_restart();
            pause = LONGEST_PAUSE.min(pause * 2);
        };
        activity.set_state(last_state);
        Some(())
    }

    async fn run_periodically(mut self, interval: Duration) -> Option<()> {
        let first = Instant::now();
        loop {
            self.run_once().await?;
            // Runs keep to the beat of the first, so they neither drift nor catch up.
            let into_interval =
                Duration::from_nanos_u128(first.elapsed().as_nanos() % interval.as_nanos());
            self.rest(PluginState::Waiting, interval - into_interval).await?;
        }
    }

    async fn run_once(&mut self) -> Option<Outcome> {
        let activity = self.plugin.activity.clone();
        activity.set_state(PluginState::Running);
        let ended = match Instance::new(&self.plugin, &self.store) {
            Ok(instance) => instance.run_until(self.told_to_stop()).await?,
            Err(error) => Err(error),
        };
        match ended {
            Ok(0) => return Some(Outcome::Succeeded),
            Ok(status) => activity.report_error(&format!("the plugin exited with status {status}")),
            Err(error) => activity.report_error(error.message()),
        }
        Some(Outcome::Failed)
    }

    async fn rest(&mut self, state: PluginState, time: Duration) -> Option<()> {
        self.plugin.activity.set_state(state);
        tokio::select! {
            biased;
            () = self.told_to_stop() => None,
            () = sleep(time) => Some(()),
        }
    }

    async fn told_to_stop(&mut self) {
        drop(self.stopped.wait_for(|&is_stopped| is_stopped).await);
    }
}
