//! Keeps a spreadsheet from running a cell as a formula.
//!
//! Such a cell gets an apostrophe in front. Text may start with an apostrophe of its own, so the
//! row also says that it is guarded, in its column `type`. All other rows are left as they are.
//!
//! A spreadsheet that expects semicolons does not see the quotes in a file with commas. It starts a
//! cell after each semicolon and line break in a text, so each such piece is guarded as a cell is.

/// What follows the name of the type in a guarded row.
pub const MARK: &str = "-guarded";

const GUARD: char = '\'';
/// Spreadsheets for East Asia take the full-width signs too.
const SIGNS: [char; 8] = ['=', '+', '-', '@', '＝', '＋', '－', '＠'];
const BREAKS: [char; 3] = [';', '\r', '\n'];

/// Whether a spreadsheet might run `cell`, or a piece of it.
pub fn could_run(cell: &str) -> bool {
    is_formula(cell) || cell.split(BREAKS).any(is_formula)
}

fn is_formula(text: &str) -> bool {
    let is_negative_number = || {
        let rest = text.strip_prefix('-').unwrap_or_default();
        rest.starts_with(|first: char| first.is_ascii_digit()) && rest.parse::<f64>().is_ok()
    };
    // Some drop what is invisible before they look, and take two quotes for nothing.
    let is_dropped = |it: char| it.is_whitespace() || it.is_control() || it == '"';
    text.trim_start_matches(is_dropped).starts_with(SIGNS) && !is_negative_number()
}

/// `cell` as it stands in a guarded row.
pub fn guard(cell: &str) -> String {
    let mut guarded = String::with_capacity(cell.len() + 1);
    for piece in cell.split_inclusive(BREAKS) {
        let starts_formula = guarded.is_empty() && is_formula(cell);
        if starts_formula || is_formula(piece.trim_end_matches(BREAKS)) || piece.starts_with(GUARD)
        {
            guarded.push(GUARD);
        }
        guarded.push_str(piece);
    }
    guarded
}

/// Undoes [`guard`].
pub fn unguard(cell: &mut String) {
    let mut starts_piece = true;
    cell.retain(|letter| {
        let is_guard = starts_piece && letter == GUARD;
        starts_piece = BREAKS.contains(&letter);
        !is_guard
    });
}
