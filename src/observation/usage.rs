//! Token counts and cost, with one meaning whatever the source's.
//!
//! A record has an input, an output, parts of each, and often a total. Sources differ in which
//! parts the input and the output include, and the total shows which they left out.

use std::ops::{Index, IndexMut};

/// Some of a call's tokens. Parts may overlap: cached audio is both cached and audio.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum TokenPart {
    Cached,
    CacheWrite,
    Reasoning,
    /// What the provider's own tools fed back to the model.
    ToolUseInput,
    AudioInput,
    AudioOutput,
    ImageInput,
    ImageOutput,
    VideoInput,
    TextInput,
    TextOutput,
    /// The sum of the counts whose names tell only their side.
    OtherInput,
    OtherOutput,
    CacheWrite5m,
    CacheWrite1h,
    CachedAudio,
    CachedImage,
    /// It stays the last, for [`Parts`].
    CachedText,
}

impl TokenPart {
    /// Those that a source may leave out of the input or the output, the likeliest first.
    const SEPARABLE: [Self; 13] = [
        Self::Cached,
        Self::CacheWrite,
        Self::Reasoning,
        Self::ToolUseInput,
        Self::AudioInput,
        Self::AudioOutput,
        Self::ImageInput,
        Self::ImageOutput,
        Self::VideoInput,
        Self::TextInput,
        Self::TextOutput,
        Self::OtherInput,
        Self::OtherOutput,
    ];

    pub const CACHE: [Self; 2] = [Self::Cached, Self::CacheWrite];

    /// The names in a call's `token_details`.
    pub const DETAILS: [(Self, &str); 13] = [
        (Self::CacheWrite5m, "cache_write_5m"),
        (Self::CacheWrite1h, "cache_write_1h"),
        (Self::ToolUseInput, "tool_use_input"),
        (Self::AudioInput, "audio_input"),
        (Self::AudioOutput, "audio_output"),
        (Self::ImageInput, "image_input"),
        (Self::ImageOutput, "image_output"),
        (Self::VideoInput, "video_input"),
        (Self::TextInput, "text_input"),
        (Self::TextOutput, "text_output"),
        (Self::CachedAudio, "cached_audio"),
        (Self::CachedImage, "cached_image"),
        (Self::CachedText, "cached_text"),
    ];

    fn is_output(self) -> bool {
        use TokenPart::*;
        matches!(self, Reasoning | AudioOutput | ImageOutput | TextOutput | OtherOutput)
    }
}

/// A count for each [`TokenPart`].
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Parts([Option<u64>; TokenPart::CachedText as usize + 1]);

impl Index<TokenPart> for Parts {
    type Output = Option<u64>;

    fn index(&self, part: TokenPart) -> &Self::Output {
        &self.0[part as usize]
    }
}

impl IndexMut<TokenPart> for Parts {
    fn index_mut(&mut self, part: TokenPart) -> &mut Self::Output {
        &mut self.0[part as usize]
    }
}

impl Parts {
    /// What is not known counts as nothing.
    pub fn sum(&self, parts: &[TokenPart]) -> u64 {
        parts.iter().filter_map(|part| self[*part]).fold(0, u64::saturating_add)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Usage {
    /// After [`settle`](Self::settle), each includes all of its parts.
    pub input: Option<u64>,
    pub output: Option<u64>,
    pub parts: Parts,
    /// As reported.
    pub total: Option<u64>,
    pub cost: Option<f64>,
    pub input_cost: Option<f64>,
    pub output_cost: Option<f64>,
    /// The source was seen to count the cache apart, and it has been added to `input`.
    pub cache_added: bool,
}

impl Usage {
    /// Adds the parts to the counts that leave them out.
    ///
    /// `apart` has those that the source leaves out by habit, which counts only where no total tells.
    pub fn settle(mut self, apart: &[TokenPart]) -> Self {
        let by_lifetime = self.parts.sum(&[TokenPart::CacheWrite5m, TokenPart::CacheWrite1h]);
        if by_lifetime > self.parts.sum(&[TokenPart::CacheWrite]) {
            self.parts[TokenPart::CacheWrite] = Some(by_lifetime);
        }
        self.place_rest();
        // A total below the input and the output counts something else.
        if self.total.is_none_or(|total| total < self.sum()) {
            apart.iter().for_each(|part| self.add(*part));
        }
        if Some(self.cache()) > self.input {
            self.add_cache();
        }
        if self.parts[TokenPart::Reasoning] > self.output {
            self.add(TokenPart::Reasoning);
        }
        self.place_rest();
        self
    }

    /// Adds the parts that make up exactly what the input and the output lack of the total.
    fn place_rest(&mut self) {
        let rest = self.unplaced();
        if rest == 0 {
            return;
        }
        let has_tokens = |part: &TokenPart| self.parts[*part].is_some_and(|count| count > 0);
        let present = Vec::from_iter(TokenPart::SEPARABLE.into_iter().filter(has_tokens));
        let choice = |bits: usize| {
            let chosen = present.iter().enumerate().filter(|(at, _)| bits >> at & 1 == 1);
            Vec::from_iter(chosen.map(|(_, part)| *part))
        };
        let mut choices = (1..1 << present.len()).map(choice);
        match (self.input, self.output) {
            (Some(_), Some(_)) => {
                let fitting = choices.find(|parts| self.parts.sum(parts) == rest);
                fitting.into_iter().flatten().for_each(|part| self.add(part));
            }
            (Some(_), None) => self.output = Some(rest),
            (None, Some(_)) => self.input = Some(rest),
            (None, None) => {}
        }
    }

    fn add(&mut self, part: TokenPart) {
        let more = self.parts[part].unwrap_or(0);
        let side = if part.is_output() { &mut self.output } else { &mut self.input };
        *side = side.map(|count| count.saturating_add(more));
        self.cache_added |= more > 0 && TokenPart::CACHE.contains(&part);
    }

    fn sum(&self) -> u64 {
        self.input.unwrap_or(0).saturating_add(self.output.unwrap_or(0))
    }

    /// How many tokens of the reported total are in neither the input nor the output.
    pub fn unplaced(&self) -> u64 {
        self.total.unwrap_or(0).saturating_sub(self.sum())
    }

    pub fn adds_up(&self) -> bool {
        self.total == Some(self.sum())
    }

    pub fn cache(&self) -> u64 {
        self.parts.sum(&TokenPart::CACHE)
    }

    pub fn add_cache(&mut self) {
        if !self.cache_added {
            TokenPart::CACHE.into_iter().for_each(|part| self.add(part));
        }
    }

    /// Believes a record closer to the provider, unless it only leaves the reasoning out.
    pub fn prefer_output(&mut self, closer: &Self) {
        let reasoning = self.parts.sum(&[TokenPart::Reasoning]);
        let lacks_reasoning = |count: u64| self.output == count.checked_add(reasoning);
        if closer.output.is_some_and(|count| count > 1 && !lacks_reasoning(count)) {
            (self.output, self.total) = (closer.output, closer.total);
        }
    }

    /// Takes the larger of each count: the smaller one left something out, or was never filled in.
    pub fn absorb(&mut self, mut other: Self) {
        self.split_cache_like(&other);
        other.split_cache_like(self);
        self.cache_added |= other.cache_added;
        self.input = self.input.max(other.input);
        self.output = self.output.max(other.output);
        self.total = self.total.max(other.total);
        for (own, other) in self.parts.0.iter_mut().zip(other.parts.0) {
            *own = other.max(*own);
        }
        self.cost = self.cost.filter(|cost| *cost > 0.0).or(other.cost).or(self.cost);
        self.input_cost = self.input_cost.or(other.input_cost);
        self.output_cost = self.output_cost.or(other.output_cost);
        // One record may have the total, and the other the part that explains it.
        self.place_rest();
    }

    /// Some libraries have one count for the cache, with reads and writes together.
    fn split_cache_like(&mut self, finer: &Self) {
        let has_no_writes = self.parts.sum(&[TokenPart::CacheWrite]) == 0;
        if has_no_writes
            && finer.parts.sum(&[TokenPart::CacheWrite]) > 0
            && self.parts[TokenPart::Cached] == Some(finer.cache())
        {
            TokenPart::CACHE.into_iter().for_each(|part| self.parts[part] = finer.parts[part]);
        }
    }

    pub fn is_known(&self) -> bool {
        self.input.is_some() || self.output.is_some()
    }

    /// Whether both could count one request; `None` when either says nothing.
    pub fn agrees_with(&self, other: &Self) -> Option<bool> {
        let counted = |usage: &Self| usage.input.or(usage.output).is_some_and(|count| count > 0);
        let differ = |a: Option<u64>, b: Option<u64>, part: TokenPart| {
            let left_out = self.parts[part].max(other.parts[part]);
            a.zip(b).is_some_and(|(a, b)| a != b && Some(a.abs_diff(b)) != left_out)
        };
        (counted(self) && counted(other)).then(|| {
            !differ(self.input, other.input, TokenPart::Cached)
                && !differ(self.output, other.output, TokenPart::Reasoning)
        })
    }
}
