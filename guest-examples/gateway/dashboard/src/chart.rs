//! Draws the days as SVG: a band from low to high, and a line for the mean.
//!
//! Every place is a percentage of the plot, so the chart fills any width and its text keeps its
//! size.

use chrono::{Datelike, NaiveDate};
use maud::{Markup, html};

use crate::history::{Day, Figures, Note};

/// About how many steps the axis of values has.
const STEPS: f64 = 5.0;
/// With more days than this, the axis of dates names months.
const DAYS_FOR_MONTHS: i64 = 62;

/// `description` is what a screen reader says in the chart's place.
pub fn render(days: &[Day], notes: &[Note], unit: &str, description: &str) -> Markup {
    let (dates, values) = (DateAxis::new(days), ValueAxis::new(Figures::over(days)));
    let mut band = String::new();
    let mut mean = String::new();
    // A gap in the readings stays a gap in the drawing.
    for run in days.chunk_by(|day, next| day.date.succ_opt() == Some(next.date)) {
        let trace = |figure| trace(run, figure, &dates, &values);
        let lows = trace(|day| day.low).into_iter().rev();
        let outline = Vec::from_iter(trace(|day| day.high).into_iter().chain(lows));
        band += &format!("M{}Z", outline.join(" "));
        mean += &format!("M{}", trace(|day| day.mean).join(" "));
    }
    html! {
        svg.chart role="img" aria-label=(description) {
            @for value in values.ticks() {
                @let y = percent(values.place(value));
                line.grid x1="0" x2="100%" y1=(y) y2=(y) {}
                text.value x="-10" y=(y) { (format!("{value:.*}", values.decimals())) }
            }
            @for (date, label) in dates.ticks() {
                @let x = percent(dates.start(date));
                line.grid x1=(x) x2=(x) y1="0" y2="100%" {}
                text.date x=(x) y="100%" dy="20" { (label) }
            }
            svg viewBox="0 0 100 100" preserveAspectRatio="none" {
                path.band d=(band) {}
                path.mean d=(mean) {}
            }
            @for Day { date, figures: Figures { low, mean, high, .. } } in days {
                @let x = percent(dates.start(*date));
                rect.day x=(x) width=(percent(dates.day_width())) height="100%" {
                    title {
                        (date.format("%-d %B %Y"))
                        (format!(": low {low:.1}, mean {mean:.1}, high {high:.1} {unit}"))
                    }
                }
            }
            @for (note, number) in notes.iter().zip(1..) {
                @let x = percent(dates.middle(note.date));
                g.note {
                    title { (note.text) }
                    line x1=(x) x2=(x) y1="-10" y2="100%" {}
                    circle cx=(x) cy="-10" r="10" {}
                    text x=(x) y="-10" { (number) }
                }
            }
        }
    }
}

/// The points of one figure, from the start of the run's first day to the end of its last.
fn trace(
    run: &[Day],
    figure: fn(Figures) -> f64,
    dates: &DateAxis,
    values: &ValueAxis,
) -> Vec<String> {
    let point = |x: f64, day: &Day| format!("{x:.2},{:.2}", values.place(figure(day.figures)));
    let start = run.first().map(|day| point(dates.start(day.date), day));
    let middles = run.iter().map(|day| point(dates.middle(day.date), day));
    let end = run.last().map(|day| point(dates.start(day.date) + dates.day_width(), day));
    start.into_iter().chain(middles).chain(end).collect()
}

fn percent(place: f64) -> String {
    format!("{place:.3}%")
}

struct DateAxis {
    first: NaiveDate,
    days: i64,
}

impl DateAxis {
    fn new(days: &[Day]) -> Self {
        let first = days.first().map(|day| day.date).unwrap_or_default();
        let last = days.last().map_or(first, |day| day.date);
        Self { first, days: (last - first).num_days() + 1 }
    }

    fn day_width(&self) -> f64 {
        100.0 / self.days as f64
    }

    fn start(&self, date: NaiveDate) -> f64 {
        (date - self.first).num_days() as f64 * self.day_width()
    }

    fn middle(&self, date: NaiveDate) -> f64 {
        self.start(date) + self.day_width() / 2.0
    }

    fn ticks(&self) -> Vec<(NaiveDate, String)> {
        let all = self.first.iter_days().take(self.days as usize);
        let label = |date: NaiveDate, form| (date, date.format(form).to_string());
        if self.days > DAYS_FOR_MONTHS {
            all.filter(|date| date.day() == 1).map(|date| label(date, "%b")).collect()
        } else {
            all.step_by(self.days as usize / 7 + 1).map(|date| label(date, "%-d %b")).collect()
        }
    }
}

/// Runs from one round value to another.
struct ValueAxis {
    bottom: f64,
    step: f64,
    steps: u8,
}

impl ValueAxis {
    fn new(Figures { low, high, .. }: Figures) -> Self {
        let least_step = if high > low { (high - low) / STEPS } else { 1.0 };
        let power = 10_f64.powf(least_step.log10().floor());
        let mut round_steps = [1.0, 2.0, 5.0].into_iter().map(|factor| factor * power);
        let step = round_steps.find(|step| *step >= least_step).unwrap_or(10.0 * power);
        let bottom = (low / step).floor() * step;
        Self { bottom, step, steps: (((high - bottom) / step).ceil() as u8).max(1) }
    }

    /// SVG counts down from the top.
    fn place(&self, value: f64) -> f64 {
        100.0 - 100.0 * (value - self.bottom) / (self.step * f64::from(self.steps))
    }

    fn ticks(&self) -> impl Iterator<Item = f64> {
        (0..=self.steps).map(|step| self.bottom + f64::from(step) * self.step)
    }

    fn decimals(&self) -> usize {
        (-self.step.log10()).ceil() as usize
    }
}
