//! The attribute names that exported spans use. Drafts read them, so they are part of the stored
//! format: a change to a name or a table needs a new [`FORMAT`].

/// The version of the stored format.
pub(super) const FORMAT: i64 = 1;

pub(super) const VERSION: &str = "spanbridge.version";
pub(super) const RESIDUAL: &str = "spanbridge.residual";
pub(super) const DIGEST: &str = "spanbridge.digest";
pub(super) const REVISION: &str = "spanbridge.revision";
/// A file's reader may be told a Trace's place by this attribute. It is no part of the export.
pub(crate) const POSITION: &str = "spanbridge.position";
pub(super) const SYNTHETIC: &str = "spanbridge.synthetic";
/// On a link, what the linked span is to this one.
pub(super) const LINK: &str = "link.type";
/// Put before a source's attribute or event name that would be read as GenAI telemetry again.
pub(super) const ORIGINAL: &str = "original.";

pub(super) const SCOPE: &str = "spanbridge";
/// The conventions require a provider, and a Trace need not name one.
pub(super) const UNKNOWN: &str = "unknown";

pub(super) const OPERATION: &str = "gen_ai.operation.name";
pub(super) const PROVIDER: &str = "gen_ai.provider.name";
pub(super) const AGENT: &str = "gen_ai.agent.name";
pub(super) const CONVERSATION: &str = "gen_ai.conversation.id";
pub(super) const COMPACTED: &str = "gen_ai.conversation.compacted";
pub(super) const REQUEST: &str = "gen_ai.request.";
pub(super) const REQUEST_MODEL: &str = "gen_ai.request.model";
pub(super) const RESPONSE_MODEL: &str = "gen_ai.response.model";
pub(super) const INPUT_TOKENS: &str = "gen_ai.usage.input_tokens";
pub(super) const OUTPUT_TOKENS: &str = "gen_ai.usage.output_tokens";
pub(super) const INPUT_MESSAGES: &str = "gen_ai.input.messages";
pub(super) const OUTPUT_MESSAGES: &str = "gen_ai.output.messages";
pub(super) const TOOL_DEFINITIONS: &str = "gen_ai.tool.definitions";
pub(super) const TOOL_NAME: &str = "gen_ai.tool.name";
pub(super) const CALL_ID: &str = "gen_ai.tool.call.id";
pub(super) const ARGUMENTS: &str = "gen_ai.tool.call.arguments";
pub(super) const RESULT: &str = "gen_ai.tool.call.result";
pub(super) const HANDOFF_TO: &str = "gen_ai.handoff.to_agent";
pub(super) const INTERNAL: &str = "gen_ai.message.internal";
pub(super) const REPEATED: &str = "gen_ai.message.repeated";
pub(super) const UNSPOKEN: &str = "gen_ai.message.unspoken";
pub(crate) const ROLE: &str = "gen_ai.conversation.role";
pub(super) const QUERY: &str = "gen_ai.retrieval.query.text";
pub(super) const DOCUMENTS: &str = "gen_ai.retrieval.documents";
pub(super) const INPUT: &str = "input.value";
pub(super) const OUTPUT: &str = "output.value";
pub(super) const EXCEPTION_MESSAGE: &str = "exception.message";
pub(super) const STACKTRACE: &str = "exception.stacktrace";

/// Keys of an event's `metadata` that have an attribute of their own.
pub(super) const REQUEST_FACTS: [(&str, &str); 8] = [
    ("provider", PROVIDER),
    ("request_model", REQUEST_MODEL),
    ("response_id", "gen_ai.response.id"),
    ("finish_reasons", "gen_ai.response.finish_reasons"),
    ("cached_tokens", "gen_ai.usage.cache_read.input_tokens"),
    ("cache_write_tokens", "gen_ai.usage.cache_creation.input_tokens"),
    ("reasoning_tokens", "gen_ai.usage.reasoning.output_tokens"),
    ("cost", "gen_ai.usage.cost"),
];

/// The current name for cache writes. Backends still read the former one in [`REQUEST_FACTS`].
pub(super) const CACHE_WRITE_TOKENS: &str = "gen_ai.usage.cache_write.input_tokens";

/// Members of a call's `token_details`, and their attributes. No draft reads these.
/// The last four have no name in the conventions, and follow the pattern of the others.
pub(super) const TOKEN_DETAILS: [(&str, &str); 13] = [
    ("text_input", "gen_ai.usage.text.input_tokens"),
    ("text_output", "gen_ai.usage.text.output_tokens"),
    ("cached_text", "gen_ai.usage.text.cache_read.input_tokens"),
    ("audio_input", "gen_ai.usage.audio.input_tokens"),
    ("audio_output", "gen_ai.usage.audio.output_tokens"),
    ("cached_audio", "gen_ai.usage.audio.cache_read.input_tokens"),
    ("image_input", "gen_ai.usage.image.input_tokens"),
    ("image_output", "gen_ai.usage.image.output_tokens"),
    ("cached_image", "gen_ai.usage.image.cache_read.input_tokens"),
    ("video_input", "gen_ai.usage.video.input_tokens"),
    ("tool_use_input", "gen_ai.usage.tool_use.input_tokens"),
    ("cache_write_5m", "gen_ai.usage.cache_write.5m.input_tokens"),
    ("cache_write_1h", "gen_ai.usage.cache_write.1h.input_tokens"),
];

/// Keys of `metadata.extra` that say whose run it is.
pub(super) const RUN_FACTS: [(&str, &str); 5] = [
    ("conversation_id", CONVERSATION),
    ("session_id", "session.id"),
    ("user_id", "user.id"),
    ("workflow", "gen_ai.workflow.name"),
    ("external_id", "gen_ai.external_id"),
];

/// Keys of `metadata.extra` that may hold content.
pub(super) const RUN_CONTENT: [(&str, &str); 3] = [
    ("final_output", "gen_ai.final_output"),
    ("metadata", "gen_ai.metadata"),
    ("labels", "spanbridge.labels"),
];

/// Attributes of the conventions that no field of a Trace holds, and that mean the same again.
const DESCRIPTIVE: [&str; 12] = [
    "gen_ai.agent.id",
    "gen_ai.agent.description",
    "gen_ai.agent.version",
    "gen_ai.tool.description",
    "gen_ai.tool.type",
    "gen_ai.output.type",
    "gen_ai.response.time_to_first_chunk",
    "gen_ai.data_source.id",
    "gen_ai.embeddings.dimension.count",
    "gen_ai.prompt.name",
    "gen_ai.prompt.version",
    "gen_ai.response.status",
];

pub(super) fn is_descriptive(key: &str) -> bool {
    DESCRIPTIVE.contains(&key)
}

/// Whether an attribute of an exported span is the export's own rather than the source span's.
pub(super) fn is_written_by_export(key: &str) -> bool {
    key.starts_with("spanbridge.")
        || (key.starts_with("gen_ai.") && !is_descriptive(key))
        || [INPUT, OUTPUT].contains(&key)
        || RUN_FACTS.iter().any(|(_, name)| *name == key)
}
