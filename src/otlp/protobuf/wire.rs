//! Reading protobuf's wire format.

use crate::json::MAX_DEPTH;
use crate::telemetry::Text;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Error {
    #[error("the protobuf is cut short")]
    CutShort,
    #[error("invalid protobuf: {0}")]
    Invalid(&'static str),
    #[error("a value is nested more than {MAX_DEPTH} levels deep")]
    TooDeep,
}

const WRONG_TYPE: Error = Error::Invalid("a field has the wrong type for this signal");

/// The value of one field.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Field<'a> {
    Varint(u64),
    Fixed64(u64),
    Bytes(&'a [u8]),
    Fixed32(u32),
}

impl<'a> Field<'a> {
    pub fn varint(self) -> Result<u64, Error> {
        if let Self::Varint(number) = self { Ok(number) } else { Err(WRONG_TYPE) }
    }

    pub fn fixed64(self) -> Result<u64, Error> {
        if let Self::Fixed64(number) = self { Ok(number) } else { Err(WRONG_TYPE) }
    }

    pub fn fixed32(self) -> Result<u32, Error> {
        if let Self::Fixed32(number) = self { Ok(number) } else { Err(WRONG_TYPE) }
    }

    pub fn bytes(self) -> Result<&'a [u8], Error> {
        if let Self::Bytes(bytes) = self { Ok(bytes) } else { Err(WRONG_TYPE) }
    }

    pub fn message(self) -> Result<Fields<'a>, Error> {
        self.bytes().map(Fields)
    }

    /// A length limit can end a string inside a character, which must not cost the whole request.
    #[inline]
    pub fn text(self) -> Result<Text<'a>, Error> {
        let bytes = self.bytes()?;
        Ok(simdutf8::basic::from_utf8(bytes)
            .map_or_else(|_| String::from_utf8_lossy(bytes), Text::Borrowed))
    }
}

/// The unread part of a message.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Fields<'a>(pub &'a [u8]);

impl<'a> Fields<'a> {
    /// The next field and its number.
    // Inlined without optimisation, this makes frames too large for deep values on a small stack.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn read(&mut self) -> Result<Option<(u32, Field<'a>)>, Error> {
        if self.0.is_empty() {
            return Ok(None);
        }
        let tag = self.varint()?;
        if tag < 8 || tag > u64::from(u32::MAX) {
            return Err(Error::Invalid("a field number is out of range"));
        }
        let field = match tag & 7 {
            0 => Field::Varint(self.varint()?),
            1 => Field::Fixed64(u64::from_le_bytes(self.array()?)),
            2 => {
                let length = usize::try_from(self.varint()?).unwrap_or(usize::MAX);
                Field::Bytes(self.0.split_off(..length).ok_or(Error::CutShort)?)
            }
            5 => Field::Fixed32(u32::from_le_bytes(self.array()?)),
            _ => return Err(Error::Invalid("unknown wire type")),
        };
        Ok(Some(((tag >> 3) as u32, field)))
    }

    /// The next field, if it is whole and is bytes under this number, which must be below 16.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn read_bytes(&mut self, number: u8) -> Option<&'a [u8]> {
        let mut rest = Self(self.0.strip_prefix(&[number << 3 | 2])?);
        let length = usize::try_from(rest.varint().ok()?).ok()?;
        let (bytes, rest) = rest.0.split_at_checked(length)?;
        self.0 = rest;
        Some(bytes)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn varint(&mut self) -> Result<u64, Error> {
        if let [byte @ 0..0x80, rest @ ..] = self.0 {
            self.0 = rest;
            return Ok(u64::from(*byte));
        }
        let mut number = 0;
        for shift in (0..64).step_by(7) {
            let byte = *self.0.split_off_first().ok_or(Error::CutShort)?;
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(number);
            }
        }
        Err(Error::Invalid("a number is too long"))
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N], Error> {
        let (array, rest) = self.0.split_first_chunk().ok_or(Error::CutShort)?;
        self.0 = rest;
        Ok(*array)
    }
}

/// The key and the string of a `KeyValue` that has nothing else, as most have.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn text_pair(pair: &[u8]) -> Option<(&[u8], &[u8])> {
    let mut fields = Fields(pair);
    let (key, mut value) = (fields.read_bytes(1)?, Fields(fields.read_bytes(2)?));
    let text = value.read_bytes(1)?;
    (fields.0.is_empty() && value.0.is_empty()).then_some((key, text))
}
