//! Rust tokens that know their lines.
//!
//! `proc-macro2` knows lines only with a feature that slows down all that is built on it. So each
//! line gets a marker in front, which comes out as a word, or is lost in a string or a comment.

use std::fmt::Write;

use anyhow::{Result, anyhow};
use proc_macro2::{Delimiter, Group, Punct, TokenStream, TokenTree};

const MARKER: &str = "__line_";

pub struct Token {
    pub line: usize,
    pub kind: Kind,
}

pub enum Kind {
    Word { text: String, tree: TokenTree },
    Punct(Punct),
    Literal(TokenTree),
    Group(Delimiter, Vec<Token>),
}

pub fn lex(text: &str) -> Result<Vec<Token>> {
    let mut marked = String::new();
    for (number, line) in (1..).zip(text.lines()) {
        let start = line.trim_start();
        // Doc comments would come out as attributes, and are of no use here.
        if !start.starts_with("///") && !start.starts_with("//!") {
            writeln!(marked, "{MARKER}{number} {start}")?;
        }
    }
    let stream = marked.parse().map_err(|error| anyhow!("{error}"))?;
    Ok(take_markers(stream, &mut 1))
}

fn take_markers(stream: TokenStream, current_line: &mut usize) -> Vec<Token> {
    let mut tokens = Vec::new();
    for tree in stream {
        let line = *current_line;
        let kind = match tree {
            TokenTree::Ident(_) => {
                let text = tree.to_string();
                if let Some(number) = text.strip_prefix(MARKER).and_then(|rest| rest.parse().ok()) {
                    *current_line = number;
                    continue;
                }
                Kind::Word { text, tree }
            }
            TokenTree::Punct(punct) => Kind::Punct(punct),
            TokenTree::Literal(_) => Kind::Literal(tree),
            TokenTree::Group(group) => {
                Kind::Group(group.delimiter(), take_markers(group.stream(), current_line))
            }
        };
        tokens.push(Token { line, kind });
    }
    tokens
}

/// The tokens as `syn` takes them, one tree for each. Bodies in braces are left empty, since
/// parsing them would take most of the time. The braces of a `use` are not a body.
pub fn outline(tokens: &[Token]) -> TokenStream {
    let tree = |(index, token): (usize, &Token)| match &token.kind {
        Kind::Word { tree, .. } | Kind::Literal(tree) => tree.clone(),
        Kind::Punct(punct) => punct.clone().into(),
        Kind::Group(delimiter, inner) => {
            let is_in_use = tokens[..index]
                .last()
                .is_some_and(|before| before.is_punct(':') || before.word() == Some("use"));
            let is_body = *delimiter == Delimiter::Brace && !is_in_use;
            Group::new(*delimiter, if is_body { TokenStream::new() } else { outline(inner) }).into()
        }
    };
    tokens.iter().enumerate().map(tree).collect()
}

impl Token {
    pub fn word(&self) -> Option<&str> {
        match &self.kind {
            Kind::Word { text, .. } => Some(text),
            _ => None,
        }
    }

    pub fn is_punct(&self, character: char) -> bool {
        matches!(&self.kind, Kind::Punct(punct) if punct.as_char() == character)
    }

    pub fn is_parentheses(&self) -> bool {
        matches!(self.kind, Kind::Group(Delimiter::Parenthesis, _))
    }

    /// What a group holds. Other tokens hold nothing.
    pub fn inner(&self) -> &[Token] {
        match &self.kind {
            Kind::Group(_, inner) => inner,
            _ => &[],
        }
    }
}
