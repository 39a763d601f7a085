//! Reading unions whose `type` may be left out, as real files do.

use serde::de::{DeserializeOwned, Error};
use serde::{Deserialize, Deserializer};
use serde_json::Value;

use super::Object;

/// An object without its `type`, and that type: as given, or as its fields imply.
pub(super) struct Tagged {
    pub tag: String,
    pub fields: Object,
}

impl Tagged {
    /// `implied` pairs a field with the type that has it; the first match wins.
    pub fn read<'de, D: Deserializer<'de>>(
        deserializer: D,
        implied: &[(&str, &str)],
    ) -> Result<Self, D::Error> {
        let mut fields = Object::deserialize(deserializer)?;
        let tag = match fields.remove("type") {
            Some(Value::String(tag)) => tag,
            None | Some(Value::Null) => {
                let found = implied.iter().find(|(field, _)| fields.contains_key(*field));
                found.ok_or_else(|| D::Error::missing_field("type"))?.1.to_owned()
            }
            Some(other) => {
                return Err(D::Error::custom(format!("`type` is {other}, not a string")));
            }
        };
        Ok(Self { tag, fields })
    }

    /// Removes and reads one optional field.
    pub fn take<T: DeserializeOwned, E: Error>(&mut self, key: &str) -> Result<Option<T>, E> {
        serde_json::from_value(self.fields.remove(key).unwrap_or_default())
            .map_err(|error| E::custom(format!("{error} in the `{key}` of a `{}`", self.tag)))
    }

    pub fn into<T: DeserializeOwned, E: Error>(self) -> Result<T, E> {
        serde_json::from_value(self.fields.into())
            .map_err(|error| E::custom(format!("{error} in a `{}`", self.tag)))
    }

    pub fn unknown<T, E: Error>(self, what: &str) -> Result<T, E> {
        Err(E::custom(format!("`{}` is not a type of {what}", self.tag)))
    }
}
