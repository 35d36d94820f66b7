//! Which paths a handler answers, in Spin's syntax.

use std::fmt;
use std::str::FromStr;

use ferrokv_protocol::{Error, ErrorCode, Result};

/// The paths that a handler answers: `/cart`, `/users/:id`, or `/static/...` with all below it.
///
/// Where several routes match, the first segment that differs decides: text beats a `:name`, and
/// that beats `...`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Route {
    written: String,
    segments: Vec<Segment>,
    /// Whether it ends in `...` or `*`.
    is_open: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Segment {
    Text(String),
    /// `:name`, or with an ending such as `:name.json`.
    Parameter {
        name: String,
        ending: String,
    },
}

/// How exact one step of a route is.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Exactness {
    Rest,
    End,
    Parameter,
    ParameterWithEnding,
    Text,
}

/// A route, and what it found in a path.
pub(crate) struct RouteMatch {
    pub(crate) route: Route,
    pub(crate) parameters: Vec<(String, String)>,
    /// What `...` took, with the slash before it.
    pub(crate) rest: String,
}

impl Route {
    /// `/...`, which takes every path.
    pub fn all() -> Self {
        Self { written: "/...".into(), segments: Vec::new(), is_open: true }
    }

    pub(crate) fn find(&self, path: &str) -> Option<RouteMatch> {
        let mut parameters = Vec::new();
        let mut rest = path;
        for segment in &self.segments {
            rest = rest.trim_start_matches('/');
            let (found, after) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
            match segment {
                Segment::Text(text) if text == found => {}
                Segment::Text(_) => return None,
                Segment::Parameter { name, ending } => {
                    let value = found.strip_suffix(ending).filter(|value| !value.is_empty())?;
                    parameters.push((name.clone(), value.into()));
                }
            }
            rest = after;
        }
        let rest = match self.is_open {
            true => rest,
            false => Some(rest.trim_start_matches('/')).filter(|rest| rest.is_empty())?,
        };
        Some(RouteMatch { route: self.clone(), parameters, rest: rest.into() })
    }

    /// Of the routes that match a path, the one for which this is greatest gets the request.
    pub(crate) fn exactness(&self) -> Vec<Exactness> {
        let steps = self.segments.iter().map(|segment| match segment {
            Segment::Text(_) => Exactness::Text,
            Segment::Parameter { ending, .. } if ending.is_empty() => Exactness::Parameter,
            Segment::Parameter { .. } => Exactness::ParameterWithEnding,
        });
        steps.chain([if self.is_open { Exactness::Rest } else { Exactness::End }]).collect()
    }

    /// Whether the two match the very same paths.
    pub(crate) fn is_like(&self, other: &Self) -> bool {
        let texts = |route: &Self| -> Vec<String> {
            let text =
                |(Segment::Text(text) | Segment::Parameter { ending: text, .. }): Segment| text;
            route.segments.iter().cloned().map(text).collect()
        };
        self.exactness() == other.exactness() && texts(self) == texts(other)
    }
}

impl FromStr for Route {
    type Err = Error;

    fn from_str(written: &str) -> Result<Self> {
        let refuse = |cause: &str| {
            ErrorCode::InvalidArgument.because(format!("the route {written:?} {cause}"))
        };
        if !written.chars().all(|letter| letter.is_ascii_graphic() && !"?#".contains(letter)) {
            return Err(refuse("must be a path as it stands in a URL, with no query"));
        }
        let mut parts: Vec<_> = written.split('/').filter(|part| !part.is_empty()).collect();
        let is_open = parts.pop_if(|last| matches!(*last, "..." | "*")).is_some();
        let segments = parts.into_iter().map(|part| parse_segment(part).map_err(refuse));
        Ok(Self { written: written.into(), segments: segments.collect::<Result<_>>()?, is_open })
    }
}

fn parse_segment(part: &str) -> Result<Segment, &'static str> {
    if part == "..." || part.starts_with('*') {
        return Err("may have `...` or `*` only as its whole last segment");
    }
    let Some(parameter) = part.strip_prefix(':') else { return Ok(Segment::Text(part.into())) };
    let (name, ending) = parameter.split_at(parameter.find('.').unwrap_or(parameter.len()));
    let is_word =
        name.chars().all(|letter| letter.is_ascii_alphanumeric() || "-_".contains(letter));
    if name.is_empty() || !is_word || ending.contains(':') {
        return Err("must have one name after a `:`, of letters, digits, `-` and `_`");
    }
    Ok(Segment::Parameter { name: name.into(), ending: ending.into() })
}

/// As it was written.
impl fmt::Display for Route {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.written)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn route(text: &str) -> Route {
        text.parse().unwrap()
    }

    #[test]
    fn the_most_exact_route_wins() {
        let routes = ["/...", "/a", "/a/...", "/:x/b", "/a/:y", "/a/:y.json", "/a/c"].map(route);
        for (path, expected) in [
            ("/", "/..."),
            ("/ab", "/..."),
            ("/a", "/a"),
            ("/a/", "/a"),
            ("/a/b", "/a/:y"),
            ("/a/b.json", "/a/:y.json"),
            ("/a/c", "/a/c"),
            ("/a/c/d", "/a/..."),
            ("/z/b", "/:x/b"),
        ] {
            let matching = routes.iter().filter(|route| route.find(path).is_some());
            let best = matching.max_by_key(|route| route.exactness()).unwrap();
            assert_eq!(best.to_string(), expected, "{path}");
        }
    }

    #[test]
    fn parameters_and_the_rest_are_found() {
        let users = route("/users/:id/...");
        for (path, rest) in [("/users/42", ""), ("/users/42/", "/"), ("/users/42/a/b/", "/a/b/")] {
            let found = users.find(path).unwrap();
            assert_eq!(found.parameters, [("id".into(), "42".into())]);
            assert_eq!(found.rest, rest);
        }
        assert!(users.find("/users/").is_none());
    }

    #[test]
    fn routes_for_the_same_paths_are_alike() {
        assert!(route("/a/:x/...").is_like(&route("a/:y/*")));
        assert!(!route("/a").is_like(&route("/a/...")));
        assert!(!route("/a").is_like(&route("/b")));
    }

    #[test]
    fn malformed_routes_are_refused() {
        for text in ["/.../a", "/*rest", "/:", "/:a:b", "/a b", "/a?b", "/é", "/a\n"] {
            assert!(text.parse::<Route>().is_err(), "{text}");
        }
    }
}
