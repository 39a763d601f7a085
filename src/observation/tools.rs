//! The tools that a model was offered. An agent offers the same ones on every call of every run.

use std::cell::OnceCell;
use std::ops::Deref;
use std::rc::Rc;

use serde_json::Value;

use super::SourceForm;
use crate::json::{prewritten, write};

/// Each as `{type, name, description, parameters}`. Copies share the definitions and their JSON.
#[derive(Clone, Debug, Default)]
pub(crate) struct Tools(Option<Rc<Shared>>);

#[derive(Debug)]
struct Shared {
    definitions: Vec<Value>,
    json: OnceCell<Value>,
}

impl Tools {
    /// The list for a Trace's metadata; `None` if it is empty.
    pub fn to_list(&self, form: SourceForm) -> Option<Value> {
        let Shared { definitions, json } = self.0.as_deref()?;
        if form == SourceForm::Tree {
            return Some(definitions.clone().into());
        }
        let write = || {
            let mut json = prewritten::buffer();
            write::list(&mut json, definitions, write::value);
            prewritten::take(&mut json)
        };
        Some(json.get_or_init(write).clone())
    }

    pub fn append(&mut self, more: Self) {
        if self.is_empty() {
            *self = more;
        } else if let Some(own) = self.0.as_mut().and_then(Rc::get_mut) {
            own.definitions.extend_from_slice(&more);
            own.json.take();
        } else {
            *self = self.iter().chain(&*more).cloned().collect();
        }
    }
}

impl Deref for Tools {
    type Target = [Value];

    fn deref(&self) -> &[Value] {
        self.0.as_ref().map_or(&[], |shared| &shared.definitions)
    }
}

impl PartialEq for Tools {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(&**self, &**other) || **self == **other
    }
}

impl FromIterator<Value> for Tools {
    fn from_iter<I: IntoIterator<Item = Value>>(definitions: I) -> Self {
        let definitions = Vec::from_iter(definitions);
        Self(
            (!definitions.is_empty())
                .then(|| Rc::new(Shared { definitions, json: OnceCell::new() })),
        )
    }
}
