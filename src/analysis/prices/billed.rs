//! A call's tokens in groups that each have one price, and that do not overlap.

use crate::analysis::ModelCall;

pub(super) struct Billed {
    pub all_input: u64,
    /// What is in none of the other groups.
    pub input: u64,
    pub audio_input: u64,
    pub image_input: u64,
    pub cached: u64,
    pub cached_audio: u64,
    pub cached_image: u64,
    pub cache_write: u64,
    pub cache_write_1h: u64,
    pub all_output: Option<u64>,
    pub output: u64,
    pub reasoning: u64,
    pub audio_output: u64,
    pub image_output: u64,
}

/// Takes a part out of what is left of its whole. Telemetry may report parts that exceed it.
fn take(whole: &mut u64, part: u64) -> u64 {
    let part = part.min(*whole);
    *whole -= part;
    part
}

impl Billed {
    /// `None` when the input was not counted.
    pub fn of(call: &ModelCall<'_>) -> Option<Self> {
        let tokens = call.tokens();
        let detail = |name| call.token_detail(name).unwrap_or(0);
        let (mut input, mut output) = (tokens.input?, tokens.output.unwrap_or(0));
        let mut cached = take(&mut input, tokens.cached.unwrap_or(0));
        let mut cache_write = take(&mut input, tokens.cache_write.unwrap_or(0));
        let cache_write_1h = take(&mut cache_write, detail("cache_write_1h"));
        // Audio or images that do not fit in the rest of the input must have come from the cache.
        let mut split = |all: u64, said_cached: u64| {
            let from_cache = take(&mut cached, said_cached.max(all.saturating_sub(input)));
            (take(&mut input, all.saturating_sub(from_cache)), from_cache)
        };
        let (audio_input, cached_audio) = split(detail("audio_input"), detail("cached_audio"));
        let (image_input, cached_image) = split(detail("image_input"), detail("cached_image"));
        let reasoning = take(&mut output, tokens.reasoning.unwrap_or(0));
        let audio_output = take(&mut output, detail("audio_output"));
        let image_output = take(&mut output, detail("image_output"));
        Some(Self {
            all_input: tokens.input?,
            input,
            audio_input,
            image_input,
            cached,
            cached_audio,
            cached_image,
            cache_write,
            cache_write_1h,
            all_output: tokens.output,
            output,
            reasoning,
            audio_output,
            image_output,
        })
    }
}
