//! Lays out the page: the headline figures, the chart, the notes and a table by month.

use chrono::{Datelike, NaiveDate};
use maud::{DOCTYPE, Markup, html};

use crate::chart;
use crate::history::{Day, Figures, History, Note};

/// What the settings say of the readings.
pub struct Labels {
    pub title: String,
    pub unit: String,
    pub credit: String,
}

pub fn render(history: &History, labels: &Labels) -> Markup {
    html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                @if history.days.is_empty() {
                    meta http-equiv="refresh" content="2";
                }
                title { (labels.title) }
                link rel="stylesheet" href="style.css";
                link rel="icon" href="icon.svg";
            }
            body {
                main {
                    h1 { (labels.title) }
                    @if let (Some(first), Some(last)) = (history.days.first(), history.days.last()) {
                        @let period = format!("{} to {}", long(first.date), long(last.date));
                        p.period { (period) }
                        (headlines(&history.days, &labels.unit))
                        (figure(history, &period, &labels.unit))
                        (months(&history.days, &labels.unit))
                    } @else {
                        p.period { "There is no summary yet. This page loads again in a moment." }
                    }
                }
                footer { (labels.credit) }
            }
        }
    }
}

fn headlines(days: &[Day], unit: &str) -> Markup {
    let all = Figures::over(days);
    let when = |is_it: &dyn Fn(Figures) -> bool| {
        days.iter().find(|day| is_it(day.figures)).map(|day| long(day.date)).unwrap_or_default()
    };
    let headline = |name: &str, value: String, unit: &str, remark: String| {
        html! { div { dt { (name) } dd.figure { (value) " " small { (unit) } } dd { (remark) } } }
    };
    let span = format!("on {} {}", days.len(), if days.len() == 1 { "day" } else { "days" });
    html! {
        dl.headlines {
            (headline("Lowest", tenths(all.low), unit, when(&|day| day.low == all.low)))
            (headline("Mean", tenths(all.mean), unit, "of all readings".into()))
            (headline("Highest", tenths(all.high), unit, when(&|day| day.high == all.high)))
            (headline("Readings", all.count.to_string(), "", span))
        }
    }
}

fn figure(History { days, notes }: &History, period: &str, unit: &str) -> Markup {
    let Figures { low, high, .. } = Figures::over(days);
    let description = format!(
        "Chart of each day's low, mean and high, {period}. They lie between {low:.1} and \
         {high:.1} {unit}. The table below has the figures by month."
    );
    html! {
        section {
            header {
                h2 { "By day " small { (unit) } }
                ul.legend { li.band { "Low to high" } li.mean { "Mean" } }
            }
            div.plot { (chart::render(days, notes, unit, &description)) }
            @if !notes.is_empty() {
                ol.notes aria-label="Notes" {
                    @for Note { date, text } in notes {
                        li { time datetime=(date) { (long(*date)) } " " bdi { (text) } }
                    }
                }
            }
        }
    }
}

fn months(days: &[Day], unit: &str) -> Markup {
    let month = |day: &Day| (day.date.year(), day.date.month());
    let months = Vec::from_iter(days.chunk_by(|day, next| month(day) == month(next)));
    let row = |name: &str, figure: fn(Figures) -> f64| {
        html! {
            tr {
                th scope="row" { (name) }
                @for days in &months { td { (tenths(figure(Figures::over(days)))) } }
            }
        }
    };
    html! {
        section {
            h2 #months { "By month " small { (unit) } }
            // On a narrow screen the table scrolls, which a keyboard must be able to do too.
            div.scroll role="region" aria-labelledby="months" tabindex="0" {
                table {
                    thead {
                        tr {
                            td {}
                            @for days in &months { th scope="col" { (days[0].date.format("%b")) } }
                        }
                    }
                    tbody {
                        (row("High", |month| month.high))
                        (row("Mean", |month| month.mean))
                        (row("Low", |month| month.low))
                    }
                }
            }
        }
    }
}

fn long(date: NaiveDate) -> String {
    date.format("%-d %B %Y").to_string()
}

fn tenths(value: f64) -> String {
    format!("{value:.1}")
}
