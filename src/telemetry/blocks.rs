//! Long texts that start alike, held as blocks that they share.

use std::borrow::Cow;
use std::sync::{Arc, OnceLock};

/// A text in blocks. It is put together again only while it is being read.
#[derive(Debug)]
pub(crate) struct BlockText {
    blocks: Vec<Arc<str>>,
    /// Kept once someone has asked to borrow it.
    whole: OnceLock<String>,
}

impl BlockText {
    #[cfg(feature = "read")]
    pub fn new(blocks: Vec<Arc<str>>) -> Self {
        Self { blocks, whole: OnceLock::new() }
    }

    pub fn to_text(&self) -> Cow<'_, str> {
        self.whole.get().map_or_else(|| self.blocks.concat().into(), Into::into)
    }

    /// This gives up the saving for good, so prefer [`to_text`](Self::to_text).
    pub fn as_str(&self) -> &str {
        self.whole.get_or_init(|| self.blocks.concat())
    }
}

impl PartialEq for BlockText {
    fn eq(&self, other: &Self) -> bool {
        self.blocks == other.blocks
    }
}
