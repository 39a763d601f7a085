//! The parts that message content is made of.

use serde::{Deserialize, Deserializer, Serialize};

use super::Object;
use super::tagged::Tagged;

/// One piece of a message or of a tool's output.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(tag = "type", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Part {
    /// Text sent to a model.
    InputText(TextPart),
    /// Text that a model wrote.
    OutputText(TextPart),
    /// Text of no stated direction.
    Text(TextPart),
    /// A summary of a model's reasoning.
    SummaryText(TextPart),
    /// A model's reasoning.
    ReasoningText(TextPart),
    /// A model's refusal.
    Refusal(RefusalPart),
    /// An image.
    InputImage(ImagePart),
    /// A file.
    InputFile(FilePart),
    /// A video.
    InputVideo(VideoPart),
}

impl Part {
    /// The `text` or `refusal` of a part that has one.
    pub fn text(&self) -> Option<&str> {
        match self {
            Self::InputText(part)
            | Self::OutputText(part)
            | Self::Text(part)
            | Self::SummaryText(part)
            | Self::ReasoningText(part) => Some(&part.text),
            Self::Refusal(part) => Some(&part.refusal),
            Self::InputImage(_) | Self::InputFile(_) | Self::InputVideo(_) => None,
        }
    }

    /// The text of every part that has some, reasoning included, joined with newlines.
    pub fn join_text(parts: &[Part]) -> String {
        parts.iter().filter_map(Part::text).collect::<Vec<_>>().join("\n")
    }
}

impl<'de> Deserialize<'de> for Part {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let implied = [
            ("annotations", "output_text"),
            ("logprobs", "output_text"),
            ("text", "input_text"),
            ("refusal", "refusal"),
            ("detail", "input_image"),
            ("image_url", "input_image"),
            ("video_url", "input_video"),
            ("filename", "input_file"),
            ("file_url", "input_file"),
        ];
        let part = Tagged::read(deserializer, &implied)?;
        match part.tag.as_str() {
            "input_text" => part.into().map(Self::InputText),
            "output_text" => part.into().map(Self::OutputText),
            "text" => part.into().map(Self::Text),
            "summary_text" => part.into().map(Self::SummaryText),
            "reasoning_text" => part.into().map(Self::ReasoningText),
            "refusal" => part.into().map(Self::Refusal),
            "input_image" => part.into().map(Self::InputImage),
            "input_file" => part.into().map(Self::InputFile),
            "input_video" => part.into().map(Self::InputVideo),
            _ => part.unknown("content part"),
        }
    }
}

/// Text of any of the five kinds.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct TextPart {
    /// The text.
    pub text: String,
    /// On output text, its citations.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub annotations: Option<Vec<serde_json::Value>>,
    /// On output text, the log probabilities of its tokens.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub logprobs: Option<Vec<serde_json::Value>>,
    /// Keys that the format does not define.
    #[serde(flatten)]
    pub unknown: Object,
}

impl TextPart {
    /// A part with this text and nothing else.
    pub fn new(text: impl Into<String>) -> Self {
        Self { text: text.into(), ..Self::default() }
    }
}

/// A model's refusal to answer.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct RefusalPart {
    /// What it said.
    pub refusal: String,
    /// Keys that the format does not define.
    #[serde(flatten)]
    pub unknown: Object,
}

/// An image.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct ImagePart {
    /// Its address, or a `data:` URL.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub image_url: Option<String>,
    /// How closely the model was to look.
    #[serde(default)]
    pub detail: ImageDetail,
    /// Keys that the format does not define.
    #[serde(flatten)]
    pub unknown: Object,
}

/// The resolution at which a model sees an image.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ImageDetail {
    /// Reduced.
    Low,
    /// Full.
    High,
    /// The provider's choice.
    #[default]
    Auto,
}

/// A file, which is also how audio is held.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct FilePart {
    /// Its name.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub filename: Option<String>,
    /// Its address, or a `data:` URL.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub file_url: Option<String>,
    /// Keys that the format does not define.
    #[serde(flatten)]
    pub unknown: Object,
}

/// A video.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct VideoPart {
    /// Its address, or a `data:` URL.
    pub video_url: String,
    /// Keys that the format does not define.
    #[serde(flatten)]
    pub unknown: Object,
}
