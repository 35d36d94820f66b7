//! Reads what the page shows: the latest year of summaries, and the notes on its days.

use chrono::NaiveDate;

use crate::ferrokv::kv::kv_store::{self, Bucket, Entry, Error, KeyRange, Order, Value};

const DAYS_SHOWN: i64 = 366;
const NOTES_SHOWN: usize = 50;
const PAGE: u32 = 500;
const DATE_IN_KEYS: &str = "%Y/%m/%d";

/// Of one day, or of several.
#[derive(Clone, Copy)]
pub struct Figures {
    pub low: f64,
    pub mean: f64,
    pub high: f64,
    pub count: i64,
}

pub struct Day {
    pub date: NaiveDate,
    pub figures: Figures,
}

pub struct Note {
    pub date: NaiveDate,
    pub text: String,
}

/// Both lists are in the order of their dates.
pub struct History {
    pub days: Vec<Day>,
    pub notes: Vec<Note>,
}

impl Figures {
    pub fn over(days: &[Day]) -> Self {
        let all = || days.iter().map(|day| day.figures);
        let count: i64 = all().map(|day| day.count).sum();
        Self {
            low: all().map(|day| day.low).fold(f64::INFINITY, f64::min),
            mean: all().map(|day| day.mean * day.count as f64).sum::<f64>() / count as f64,
            high: all().map(|day| day.high).fold(f64::NEG_INFINITY, f64::max),
            count,
        }
    }
}

impl History {
    /// Keys and values of any other form are passed over.
    pub fn read() -> Result<Self, Error> {
        let days = read_days(&kv_store::open("summaries")?)?;
        let notes = match (days.first(), days.last()) {
            (Some(first), Some(last)) => read_notes(first.date, last.date)?,
            _ => Vec::new(),
        };
        Ok(Self { days, notes })
    }
}

fn read_days(summaries: &Bucket) -> Result<Vec<Day>, Error> {
    let unknown = Figures { low: f64::NAN, mean: f64::NAN, high: f64::NAN, count: 0 };
    let mut days: Vec<Day> = Vec::new();
    for entry in newest_first(summaries)? {
        let Entry { key, value, .. } = entry?;
        let Ok((date, field)) = NaiveDate::parse_and_remainder(&key, DATE_IN_KEYS) else {
            continue;
        };
        if days.first().is_some_and(|newest| (newest.date - date).num_days() >= DAYS_SHOWN) {
            break;
        }
        if days.last().is_none_or(|day| date < day.date) {
            days.push(Day { date, figures: unknown });
        }
        let Some(Day { figures, .. }) = days.last_mut().filter(|day| day.date == date) else {
            continue;
        };
        match (field, value) {
            ("/low", Value::Float(value)) => figures.low = value,
            ("/mean", Value::Float(value)) => figures.mean = value,
            ("/high", Value::Float(value)) => figures.high = value,
            ("/count", Value::Integer(count)) => figures.count = count,
            _ => {}
        }
    }
    days.retain(|Day { figures: it, .. }| it.count > 0 && (it.low + it.mean + it.high).is_finite());
    days.reverse();
    Ok(days)
}

fn read_notes(first: NaiveDate, last: NaiveDate) -> Result<Vec<Note>, Error> {
    let mut notes = Vec::new();
    for entry in newest_first(&kv_store::open("notes")?)? {
        let Entry { key, value: Value::Text(text), .. } = entry? else { continue };
        match NaiveDate::parse_from_str(&key, DATE_IN_KEYS) {
            Ok(date) if (first..=last).contains(&date) => notes.push(Note { date, text }),
            _ => continue,
        }
        if notes.len() == NOTES_SHOWN {
            break;
        }
    }
    notes.sort_by_key(|note| note.date);
    Ok(notes)
}

/// Asks the store for a page at a time, and only for as many as are read.
fn newest_first(bucket: &Bucket) -> Result<impl Iterator<Item = Result<Entry, Error>>, Error> {
    let everything = KeyRange { prefix: None, start: None, end: None };
    let cursor = bucket.scan(&everything, Order::Descending)?;
    let mut page = Vec::new().into_iter();
    Ok(std::iter::from_fn(move || {
        if page.len() == 0 {
            match cursor.next(PAGE) {
                Ok(entries) => page = entries.into_iter(),
                Err(error) => return Some(Err(error)),
            }
        }
        page.next().map(Ok)
    }))
}
