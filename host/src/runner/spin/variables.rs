//! An app's `[variables]`, and the templates that use them.

use std::cell::Cell;
use std::collections::BTreeMap;

use ferrokv_protocol::Result;

use super::unhonoured;
use crate::options::file::field::Field;

/// Spin's own way to give a value, which keeps it off the command line.
const ENVIRONMENT_PREFIX: &str = "SPIN_VARIABLE_";
/// The most bytes that all templates of an app may have filled in.
const MOST_FILLED: usize = 16 << 20;

#[derive(Default)]
pub(super) struct Variables {
    values: BTreeMap<String, String>,
    pub(super) secrets: Vec<String>,
    /// The bytes that have been filled in so far.
    filled: Cell<usize>,
}

impl Variables {
    /// Of `given`, the last value for a name counts.
    pub(super) fn read(root: &Field<'_>, given: &[(String, String)]) -> Result<Self> {
        let mut variables = Self::default();
        for declared in root.member("variables").map_or(Ok(Vec::new()), |it| it.fields())? {
            unhonoured::warn_of_others(
                &declared,
                &["default", "description", "required", "secret"],
            )?;
            let value = value_of(&declared, given)?;
            if declared.member("secret").map_or(Ok(false), |it| it.boolean())? {
                variables.secrets.push(value.clone());
            }
            variables.values.insert(declared.key.into(), value);
        }
        match given.iter().find(|(name, _)| !variables.values.contains_key(name)) {
            Some((name, _)) => {
                let table = root.member("variables").unwrap_or(*root);
                Err(table.refuse(format_args!(
                    "a value was given for {name:?}, which is not in [variables]"
                )))
            }
            None => Ok(variables),
        }
    }

    /// The text of `template`, with each `{{ name }}` filled in.
    pub(super) fn expand(&self, template: &Field<'_>) -> Result<String> {
        let mut expanded = String::new();
        let mut rest = template.text()?;
        while let Some((before, after)) = rest.split_once("{{") {
            let (name, after) =
                after.split_once("}}").ok_or_else(|| template.refuse("a `{{` is never closed"))?;
            let value = self.values.get(name.trim()).ok_or_else(|| {
                template
                    .refuse(format_args!("the variable {:?} is not in [variables]", name.trim()))
            })?;
            self.filled.set(self.filled.get() + value.len());
            if self.filled.get() > MOST_FILLED {
                return Err(template.refuse(format_args!(
                    "the app's templates pass the limit of {} MiB of values filled in",
                    MOST_FILLED >> 20
                )));
            }
            expanded.extend([before, value]);
            rest = after;
        }
        Ok(expanded + rest)
    }
}

fn value_of(declared: &Field<'_>, given: &[(String, String)]) -> Result<String> {
    let name = declared.key;
    let in_environment = format!("{ENVIRONMENT_PREFIX}{}", name.to_uppercase());
    let default = declared.member("default").map(|it| it.text()).transpose()?;
    let given = given.iter().rfind(|(given, _)| given == name).map(|(_, value)| value.clone());
    let not_text =
        |_| declared.refuse(format_args!("{} is not UTF-8", in_environment.escape_debug()));
    let value = match given {
        None => std::env::var_os(&in_environment)
            .map(|it| it.into_string().map_err(not_text))
            .transpose()?,
        given => given,
    };
    value.or_else(|| default.map(String::from)).ok_or_else(|| {
        declared.refuse(format_args!(
            "the variable {name:?} has no value; give it with `--var {}=VALUE`, or in {}",
            name.escape_debug(),
            in_environment.escape_debug()
        ))
    })
}
