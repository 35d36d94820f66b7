//! The flags for CSV and TSV.

use super::decimal::Mark;
use crate::value::Type;

/// What the user says about the columns.
#[derive(clap::Args, Default, PartialEq, Eq)]
#[command(next_help_heading = "CSV and TSV")]
pub struct Layout {
    /// The column of the keys [default: key]
    #[arg(long, value_name = "NAME")]
    pub(super) key_column: Option<String>,
    /// The column of the values [default: value]
    #[arg(long, value_name = "NAME")]
    pub(super) value_column: Option<String>,
    /// The type of every value [default: what the column `type` says, or text]
    #[arg(long, short, value_enum)]
    pub(super) r#type: Option<Type>,
    /// The first row is data. Columns go by number: keys in 1 and values in 2 unless given
    #[arg(long)]
    pub(super) no_header: bool,
    /// The decimal mark, where the numbers themselves leave it open
    #[arg(long, value_name = "MARK", value_enum)]
    pub(super) decimal: Option<Mark>,
}
