//! What a module defines, imports and mentions, as it is written.

use std::collections::BTreeSet;

use syn::parse::{Parse, ParseStream, Parser};
use syn::{Attribute, ImplItem, Item, ItemImpl, ItemMod, ItemUse, Type, UseTree, Visibility};

use super::tokens::{Token, outline};

/// The segments of a path, such as `crate`, `table` and `Block`.
pub type Path = Vec<String>;

#[derive(Default)]
pub struct Module {
    pub file: String,
    /// From the root of the crate, whose own path is empty.
    pub path: Path,
    pub definitions: BTreeSet<String>,
    pub imports: Vec<Import>,
    /// The paths and lone names in its code, of which most are local or of other crates.
    pub mentions: Vec<Mention>,
    pub impls: Vec<Impl>,
}

pub struct Import {
    pub line: usize,
    pub path: Path,
    /// The name that it binds. A glob has none.
    pub name: Option<String>,
    pub is_reexport: bool,
}

pub struct Mention {
    pub line: usize,
    pub path: Path,
}

pub struct Impl {
    pub self_type: Path,
    pub is_of_trait: bool,
    pub members: BTreeSet<String>,
    /// The members that it reaches through `self` or `Self`.
    pub calls: Vec<Call>,
}

pub struct Call {
    pub line: usize,
    pub member: String,
}

/// The module that `tokens` make up, and those written inside it but for the tests.
pub fn parse(file: &str, path: Path, tokens: &[Token]) -> syn::Result<Vec<Module>> {
    let mut module = Module { file: file.to_owned(), path, ..Module::default() };
    let mut modules = Vec::new();
    for (item, tokens) in split::<Item>(tokens)? {
        match &item {
            Item::Use(item) => module.import(item, tokens),
            Item::Mod(item) if item.content.is_none() || is_tests(item) => {}
            Item::Mod(item) => {
                let path = [&module.path[..], &[item.ident.to_string()]].concat();
                modules.extend(parse(file, path, body(tokens))?);
            }
            Item::Impl(item) => {
                module.impls.extend(parse_impl(item, body(tokens))?);
                module.scan(tokens);
            }
            _ => {
                module.definitions.extend(defined_name(&item));
                module.scan(tokens);
            }
        }
    }
    modules.push(module);
    Ok(modules)
}

/// Each item, with the tokens that it was parsed from.
fn split<T: Parse>(tokens: &[Token]) -> syn::Result<Vec<(T, &[Token])>> {
    let parser = |input: ParseStream| {
        Attribute::parse_inner(input)?;
        let mut rest = &tokens[tokens.len() - input.cursor().token_stream().into_iter().count()..];
        let mut items = Vec::new();
        while !input.is_empty() {
            let mut cursor = input.cursor();
            let item = input.parse()?;
            let mut length = 0;
            while let Some((_, next)) = cursor.token_tree().filter(|_| cursor != input.cursor()) {
                cursor = next;
                length += 1;
            }
            items.push((item, &rest[..length]));
            rest = &rest[length..];
        }
        Ok(items)
    };
    parser.parse2(outline(tokens))
}

fn body(item: &[Token]) -> &[Token] {
    item.last().map_or(&[], Token::inner)
}

fn is_tests(item: &ItemMod) -> bool {
    item.ident == "tests" && item.attrs.iter().any(|attribute| attribute.path().is_ident("cfg"))
}

fn defined_name(item: &Item) -> Option<String> {
    let name = match item {
        Item::Const(item) => &item.ident,
        Item::Enum(item) => &item.ident,
        Item::Fn(item) => &item.sig.ident,
        Item::Macro(item) => item.ident.as_ref()?,
        Item::Static(item) => &item.ident,
        Item::Struct(item) => &item.ident,
        Item::Trait(item) => &item.ident,
        Item::Type(item) => &item.ident,
        Item::Union(item) => &item.ident,
        _ => return None,
    };
    Some(name.to_string())
}

fn parse_impl(item: &ItemImpl, body: &[Token]) -> syn::Result<Option<Impl>> {
    let Type::Path(self_type) = &*item.self_ty else { return Ok(None) };
    let members = split::<ImplItem>(body)?.into_iter().filter_map(|(member, _)| match member {
        ImplItem::Const(constant) => Some(constant.ident.to_string()),
        ImplItem::Fn(function) => Some(function.sig.ident.to_string()),
        _ => None,
    });
    Ok(Some(Impl {
        self_type: self_type.path.segments.iter().map(|part| part.ident.to_string()).collect(),
        is_of_trait: item.trait_.is_some(),
        members: members.collect(),
        calls: calls(body),
    }))
}

fn calls(tokens: &[Token]) -> Vec<Call> {
    let mut found = Vec::new();
    for (index, token) in tokens.iter().enumerate() {
        let member = match (token.word(), &tokens[index + 1..]) {
            (Some("Self"), rest) => next_segment(rest),
            // With no arguments after it, the name is that of a field.
            (Some("self"), [dot, name, rest @ ..]) if dot.is_punct('.') => {
                name.word().filter(|_| {
                    rest.first().is_some_and(Token::is_parentheses) || starts_with_colons(rest)
                })
            }
            _ => None,
        };
        found.extend(member.map(|member| Call { line: token.line, member: member.to_owned() }));
        found.extend(calls(token.inner()));
    }
    found
}

fn starts_with_colons(tokens: &[Token]) -> bool {
    matches!(tokens, [first, second, ..] if first.is_punct(':') && second.is_punct(':'))
}

/// The `name` of tokens that start with `::name`.
fn next_segment(tokens: &[Token]) -> Option<&str> {
    if starts_with_colons(tokens) { tokens.get(2)?.word() } else { None }
}

impl Module {
    fn import(&mut self, item: &ItemUse, tokens: &[Token]) {
        let line = tokens.iter().find(|token| token.word() == Some("use")).map_or(1, |it| it.line);
        let is_reexport = !matches!(item.vis, Visibility::Inherited);
        let mut branches = vec![(Path::new(), &item.tree)];
        while let Some((mut path, tree)) = branches.pop() {
            let (last, rename) = match tree {
                UseTree::Path(branch) => {
                    path.push(branch.ident.to_string());
                    branches.push((path, &branch.tree));
                    continue;
                }
                UseTree::Group(group) => {
                    branches.extend(group.items.iter().rev().map(|tree| (path.clone(), tree)));
                    continue;
                }
                UseTree::Glob(_) => {
                    self.imports.push(Import { line, path, name: None, is_reexport });
                    continue;
                }
                UseTree::Name(leaf) => (&leaf.ident, None),
                UseTree::Rename(leaf) => (&leaf.ident, Some(leaf.rename.to_string())),
            };
            if last != "self" {
                path.push(last.to_string());
            }
            let name = rename.or_else(|| path.last().cloned());
            self.imports.push(Import { line, path, name, is_reexport });
        }
    }

    /// Finds paths by their tokens alone, and so also in the arguments of macros.
    fn scan(&mut self, tokens: &[Token]) {
        let mut index = 0;
        while let Some(token) = tokens.get(index) {
            let (before, rest) = tokens.split_at(index);
            index += match token.word() {
                None => {
                    self.scan(token.inner());
                    1
                }
                // The path of `pub(in path)` uses nothing.
                Some("pub") if rest.get(1).is_some_and(Token::is_parentheses) => 2,
                Some("use") => self.scan_use(rest).unwrap_or(1),
                Some(_) if names_a_member(before, rest) => 1,
                Some(first) => {
                    let mut path = vec![first.to_owned()];
                    let mut length = 1;
                    while let Some(segment) = next_segment(&rest[length..]) {
                        path.push(segment.to_owned());
                        length += 3;
                    }
                    self.mentions.push(Mention { line: token.line, path });
                    length
                }
            };
        }
    }

    /// Takes a `use` inside a body as one of the module, and returns how many tokens it has.
    fn scan_use(&mut self, tokens: &[Token]) -> Option<usize> {
        let tokens = &tokens[..=tokens.iter().position(|token| token.is_punct(';'))?];
        self.import(&syn::parse2(outline(tokens)).ok()?, tokens);
        Some(tokens.len())
    }
}

/// Whether the word that starts `rest` names a field, a method or a variable, and so no item.
fn names_a_member(before: &[Token], rest: &[Token]) -> bool {
    let is_declared = rest.get(1).is_some_and(|next| next.is_punct(':'))
        || before.last().is_some_and(|last| matches!(last.word(), Some("fn" | "let")));
    let follows_a_dot = match before {
        [.., first, second] if first.is_punct('.') && second.is_punct('.') => false,
        _ => before.last().is_some_and(|last| last.is_punct('.')),
    };
    follows_a_dot || (is_declared && !starts_with_colons(&rest[1..]))
}
