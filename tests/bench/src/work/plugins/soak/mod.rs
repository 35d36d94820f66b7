//! A host that runs for long with plugins that fail, and must not grow.

mod load;

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::Result;

use crate::figures::{Figures, median};
use crate::process::Usage;
use load::Load;

/// The run is cut into this many equal parts. In the first, the caches fill.
pub const QUARTERS: usize = 4;

/// Samples the host once a second, and gives the median of each quarter and their growth.
pub fn run(minutes: u64, directory: &Path) -> Result<Figures> {
    let mut load = Load::start(directory)?;
    let mut samples = Vec::new();
    let started = Instant::now();
    for second in 1..=minutes * 60 {
        load.play_second(second)?;
        std::thread::sleep(Duration::from_secs(second).saturating_sub(started.elapsed()));
        let usage = load.host_usage()?;
        if second.is_multiple_of(60) {
            eprintln!("  Soak, minute {}: {usage}", second / 60);
        }
        samples.push(usage);
    }
    let mut figures = load.counts()?;
    figures.extend(trend("resident-mib", &samples, |usage| usage.resident_mib));
    figures.extend(trend("anonymous-mib", &samples, |usage| usage.anonymous_mib));
    figures.extend(trend("threads", &samples, |usage| usage.threads));
    figures.extend(trend("descriptors", &samples, |usage| usage.descriptors));
    Ok(figures)
}

/// Medians, since a sample may fall on a plugin that is taking all its memory, or on a compiler.
fn trend(name: &str, samples: &[Usage], of: fn(&Usage) -> f64) -> Figures {
    let values: Vec<_> = samples.iter().map(of).collect();
    let quarters = values.chunks(values.len().div_ceil(QUARTERS));
    let medians: Vec<_> = quarters.map(|quarter| median(quarter.to_vec())).collect();
    let mut figures = Figures::default();
    for (index, median) in medians.iter().enumerate() {
        figures.set(&format!("{name}-quarter-{}", index + 1), *median);
    }
    figures.set(&format!("{name}-most"), values.iter().copied().fold(0.0, f64::max));
    figures.set(&format!("{name}-growth"), medians[QUARTERS - 1] - medians[1]);
    figures
}

#[cfg(test)]
mod tests {
    use super::*;

    fn growth(threads_at: fn(u32) -> u32) -> Option<f64> {
        let sample = |second| Usage {
            resident_mib: 0.0,
            anonymous_mib: 0.0,
            threads: threads_at(second).into(),
            descriptors: 0.0,
        };
        let samples: Vec<_> = (0..1200).map(sample).collect();
        trend("threads", &samples, |usage| usage.threads).get("threads-growth")
    }

    #[test]
    fn leak_is_growth_but_warming_up_and_bursts_are_not() {
        assert_eq!(growth(|second| 10 + second / 60), Some(10.0));
        assert_eq!(growth(|second| second.min(300)), Some(0.0));
        assert_eq!(growth(|second| if second % 5 == 0 { second } else { 10 }), Some(0.0));
    }
}
