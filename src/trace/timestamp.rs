//! Points in time that keep the spelling they were read with.

use std::fmt;
use std::str::FromStr;

use jiff::fmt::temporal::{DateTimePrinter, Pieces};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// An RFC 3339 time. One without a zone is taken as UTC.
///
/// It is written as it was read, so two spellings of one instant are not equal; compare
/// [`unix_nanos`](Self::unix_nanos) for that.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Timestamp {
    nanos: i128,
    text: String,
}

/// Text that is not an RFC 3339 time.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0:?} is not an RFC 3339 time")]
pub struct InvalidTimestamp(String);

impl Timestamp {
    /// The time in UTC, cut to the microsecond as the format's ordering is.
    pub fn from_unix_nanos(nanos: u64) -> Self {
        const PRINTER: DateTimePrinter = DateTimePrinter::new().precision(Some(6));
        // Every `u64` of nanoseconds is within jiff's range.
        let instant = jiff::Timestamp::from_microsecond((nanos / 1000) as i64).unwrap_or_default();
        Self { nanos: instant.as_nanosecond(), text: PRINTER.timestamp_to_string(&instant) }
    }

    /// Nanoseconds since 1970.
    pub fn unix_nanos(&self) -> i128 {
        self.nanos
    }

    /// The time as it is written.
    pub fn as_str(&self) -> &str {
        &self.text
    }
}

impl FromStr for Timestamp {
    type Err = InvalidTimestamp;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        // jiff's own instants end two days before the year 9999 does, so this counts by the calendar.
        let pieces = Pieces::parse(text).map_err(|_| InvalidTimestamp(text.into()))?;
        let local = pieces.date().to_datetime(pieces.time().unwrap_or_default());
        let offset = pieces.to_numeric_offset().map_or(0, |offset| offset.seconds());
        let since_1970 = local.duration_since(jiff::civil::datetime(1970, 1, 1, 0, 0, 0, 0));
        Ok(Self {
            nanos: since_1970.as_nanos() - i128::from(offset) * 1_000_000_000,
            text: text.into(),
        })
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.text)
    }
}

impl Serialize for Timestamp {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.text)
    }
}

impl<'de> Deserialize<'de> for Timestamp {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

#[cfg(feature = "schema")]
impl schemars::JsonSchema for Timestamp {
    fn schema_name() -> std::borrow::Cow<'static, str> {
        "Timestamp".into()
    }

    fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
        schemars::json_schema!({
            "type": "string",
            "description": "An RFC 3339 time. One without a zone is taken as UTC."
        })
    }
}
