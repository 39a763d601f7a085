//! What a number in a usage record measures, by the words in its name.
//!
//! `cache_read_input_tokens`, `inputTokenDetails.cacheRead` and `prompt_details.cache_read` have
//! different spellings and the same words, so no list of names is needed.

use crate::observation::TokenPart;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::dialect) enum Measure {
    Input,
    Output,
    Total,
    Part(TokenPart),
    Cost,
    InputCost,
    OutputCost,
}

#[derive(Clone, Copy)]
enum Word {
    Input,
    Output,
    /// Each tells a side only where no other word does.
    Request,
    Response,
    Total,
    Cache,
    Write,
    FiveMinutes,
    OneHour,
    Reasoning,
    Tool,
    Audio,
    Image,
    Video,
    Text,
    Cost,
    /// It says that this is a count of tokens.
    Token,
    /// It adds nothing to the others.
    Filler,
    Unknown,
}

impl Word {
    fn of(word: &[u8]) -> Self {
        match word {
            b"input" | b"prompt" => Self::Input,
            b"output" | b"completion" | b"candidates" => Self::Output,
            b"request" => Self::Request,
            b"response" | b"eval" => Self::Response,
            b"total" => Self::Total,
            b"cache" | b"cached" => Self::Cache,
            b"write" | b"creation" => Self::Write,
            b"5m" => Self::FiveMinutes,
            b"1h" => Self::OneHour,
            b"reasoning" | b"thoughts" | b"thinking" => Self::Reasoning,
            b"tool" => Self::Tool,
            b"audio" => Self::Audio,
            b"image" => Self::Image,
            b"video" => Self::Video,
            b"text" => Self::Text,
            b"cost" => Self::Cost,
            b"token" | b"tokens" | b"count" => Self::Token,
            b"usage" | b"details" | b"original" | b"raw" | b"read" | b"hit" | b"content"
            | b"ephemeral" | b"use" | b"num" | b"usd" => Self::Filler,
            // LangChain puts the service tier before a part's name.
            b"priority" | b"flex" => Self::Filler,
            _ => Self::Unknown,
        }
    }
}

/// The words of a name, and of the names of the objects around it.
#[derive(Clone, Copy, Default)]
pub(in crate::dialect) struct Words(u32);

impl Words {
    /// Words end at any sign, and before a capital that follows a small letter.
    pub fn with(mut self, name: &str) -> Self {
        let is_one_word = |a: &u8, b: &u8| {
            let ends_small_letters = a.is_ascii_lowercase() && !b.is_ascii_lowercase();
            a.is_ascii_alphanumeric() && b.is_ascii_alphanumeric() && !ends_small_letters
        };
        for word in name.as_bytes().chunk_by(is_one_word).filter(|it| it[0].is_ascii_alphanumeric())
        {
            // No known word is this long.
            let mut lower = [0; 12];
            lower.iter_mut().zip(word).for_each(|(to, from)| *to = from.to_ascii_lowercase());
            self.0 |= 1 << Word::of(&lower[..word.len().min(lower.len())]) as u32;
        }
        self
    }

    fn has(self, word: Word) -> bool {
        self.0 >> word as u32 & 1 == 1
    }

    pub fn count_tokens(self) -> bool {
        self.has(Word::Token)
    }

    pub fn measure(self) -> Option<Measure> {
        let is_input = self.has(Word::Input);
        let is_output = !is_input && self.has(Word::Output);
        if self.has(Word::Cost) {
            return self.cost(is_input, is_output);
        }
        let has_no_side = !is_input && !is_output && self.count_tokens();
        let is_input = is_input || (has_no_side && self.has(Word::Request));
        let is_output = is_output || (has_no_side && self.has(Word::Response));
        let part = match self.part(is_input, is_output) {
            _ if self.has(Word::Unknown) && is_input => TokenPart::OtherInput,
            _ if self.has(Word::Unknown) && is_output => TokenPart::OtherOutput,
            _ if self.has(Word::Unknown) => return None,
            Some(part) => part,
            None if self.names_part() => return None,
            None if is_input => return Some(Measure::Input),
            None if is_output => return Some(Measure::Output),
            None => return self.has(Word::Total).then_some(Measure::Total),
        };
        Some(Measure::Part(part))
    }

    fn names_part(self) -> bool {
        use Word::*;
        [Cache, Write, Reasoning, Tool, Audio, Image, Video, Text]
            .into_iter()
            .any(|it| self.has(it))
    }

    /// `None` also for a part of a part that has no use, such as the audio among a tool's tokens.
    fn part(self, is_input: bool, is_output: bool) -> Option<TokenPart> {
        use Word::*;
        let modality = [Audio, Image, Video, Text].into_iter().find(|it| self.has(*it));
        Some(match modality {
            None if self.has(OneHour) => TokenPart::CacheWrite1h,
            None if self.has(FiveMinutes) => TokenPart::CacheWrite5m,
            None if self.has(Cache) && self.has(Write) => TokenPart::CacheWrite,
            None if self.has(Cache) => TokenPart::Cached,
            None if self.has(Reasoning) => TokenPart::Reasoning,
            None if self.has(Tool) && is_input => TokenPart::ToolUseInput,
            _ if self.has(Write) || self.has(Reasoning) || self.has(Tool) => return None,
            Some(Audio) if self.has(Cache) => TokenPart::CachedAudio,
            Some(Image) if self.has(Cache) => TokenPart::CachedImage,
            Some(Text) if self.has(Cache) => TokenPart::CachedText,
            Some(Audio) if is_input => TokenPart::AudioInput,
            Some(Audio) if is_output => TokenPart::AudioOutput,
            Some(Image) if is_input => TokenPart::ImageInput,
            Some(Image) if is_output => TokenPart::ImageOutput,
            Some(Text) if is_input => TokenPart::TextInput,
            Some(Text) if is_output => TokenPart::TextOutput,
            Some(Video) if is_input && !self.has(Cache) => TokenPart::VideoInput,
            _ => return None,
        })
    }

    fn cost(self, is_input: bool, is_output: bool) -> Option<Measure> {
        match (is_input, is_output) {
            _ if self.has(Word::Unknown) || self.has(Word::Request) || self.names_part() => None,
            (true, _) => Some(Measure::InputCost),
            (_, true) => Some(Measure::OutputCost),
            _ => Some(Measure::Cost),
        }
    }
}

/// The namespaces in which a key needs no word for tokens to be a count of them.
const NAMESPACES: [&str; 6] =
    ["usage", "token_usage", "usage_details", "usage_metadata", "token_count", "tokens"];

/// What the tokens under an attribute's key are, by what follows its namespace for usage, or else
/// by its last step.
pub(in crate::dialect) fn of_key(key: &str) -> Option<Measure> {
    let may_count = key.contains("oken") || key.contains("usage");
    // A total of several calls, and what some tokens cost, are no counts of a call.
    if !may_count || key.contains("aggregated_usage.") || key.contains("cost.") {
        return None;
    }
    let mut rest = key;
    while let Some((step, after)) = rest.split_once('.') {
        if NAMESPACES.contains(&step) {
            return Words::default().with(after).measure();
        }
        rest = after;
    }
    rest.contains("oken").then(|| Words::default().with(rest).measure())?
}
