//! The allow-list: which values are not content. Whatever it does not name is.
//!
//! Keys are compared without case, separators or indices, and by their ending, so that one entry
//! covers `gen_ai.tool.name`, `tool.name` and `toolName`. The value has to look the part too.

use std::sync::LazyLock;

use regex::Regex;

pub(super) fn built_in(pattern: &str) -> Regex {
    Regex::new(pattern).expect("built-in patterns are valid")
}

/// A key with only its letters, in lower case.
pub(super) fn letters(key: &str) -> String {
    key.chars()
        .filter(char::is_ascii_alphabetic)
        .map(|letter| letter.to_ascii_lowercase())
        .collect()
}

macro_rules! patterns {
    ($($(#[$comment:meta])* $name:ident = $pattern:literal;)*) => {
        $($(#[$comment])* static $name: LazyLock<Regex> =
            LazyLock::new(|| built_in(concat!("(?x-u)", $pattern)));)*
    };
}

patterns! {
    /// Keys of token counts, costs and positions.
    COUNT = "tokens | tokencount | tokenusage | tokendetails | usage[a-z] | (?:llm|operation)cost | costdetails | (?:input|output)cost$ | ^index$ | ^lc$";
    /// Keys of times and parameters. In a tool's result, a `temperature` is the weather.
    SETTING = "(?: duration | durationms | eventsequence | latency | timetofirst(?:token|chunk) | timeperoutput(?:token|chunk)
            | msto(?:finish|firstchunk) | unixnano | busyns | idlens | statuscode
            | (?:^|request|settings)temperature | topp | topk | penalty | seed | choicecount
            | dimensioncount | maxretries | serverport | linenumber | threadid | langgraphstep
            | messageindex | scorevalue | ^score | (?:^|total)cost | costusd
            | ^revision | ^spanbridgeformat )$";
    /// Keys that name a tool, a call of it or a LangChain agent, even inside a body.
    TOOL = "(?: tools? | toolcalls? | tooluse | toolresult | toolrequest | toolresponse | toolcallresponse
            | function | functions | functioncall | functionresponse | functiondeclarations | toolspec
            | tooldefinitions )
        (?: name | id | ref )$ | callid$ | lcagentname$";
    /// Keys of attributes that name, identify or classify the work and where it ran.
    LABEL = "(?: agent | workflow | operation | provider | model | service | sdk | scope | task | entity
            | event | guardrail | evaluation | datasource | graphnode | genkit | serialized
            | trace | spanfunction | deploymentenvironment | module | thread )
            (?: name | id | version | namespace )$
        | (?: trace | span | session | conversation | group | user | response | request | invocation
            | external | instance | cycle | function | parent | prompt | body ) id$
        | (?: span | error | exception | tool | output | request | observation | mime | task | run | genkit | api )
            (?: type | kind )$
        | (?: request | response | llm | embedding ) model$ | (?: genai | llm | db | messaging ) system(?:name)?$
        | (?: provider | finishreasons? | stopreason | servicetier | fingerprint | reasoningeffort
            | sdklanguage | environment | serveraddress | method | methodname | httproute | langgraphnode
            | (?:from|to)agent | agenttools | agenthandoffs | toolsnames | scorelabel | messageformat
            | querysource(?:safe)? | subtype | timestamp | starttime | endtime )$
        | ^(?: agent | model | operation | workflow | scope | kind | code )$";
    /// Keys whose value is kept if it is one of the `WORD`s.
    CLASS = "(?: role | type | status | state | outcome | level | reason | object | modality | ^id | eventname | ^success | ^decision )$";
    WORD = r"(?i) ^(?: system | developer | user | human | assistant | ai | model | tool | function | ipython
        | (?:system|human|ai|tool|function|chat)message(?:chunk)? | langchain(?:_core)? | schema | messages?
        | constructor | (?:input_|output_|summary_|reasoning_)?(?:text|image|file|audio|video) | image_url
        | reasoning | thinking | refusal | blob | uri | document | json | error-(?:text|json) | compaction
        | (?:server_)?(?:tool|function)[-_]?(?:use|calls?|result|response|return)(?:_response|_output)?
        | stop | unknown | length | end_turn | max_tokens | content[-_]filter | response | chat\.completion(?:\.chunk)?
        | ok | unset | success | completed | incomplete | in_progress | error | failed | cancelled
        | true | false | accept | auto_accept | approved | reject | denied | abort | main | subagent | utility_[a-z_]+
        | debug | info | default | warn | warning | gen_ai\.[a-z.]+ )$";
    /// Names of the events that mark a stream's progress.
    STREAM_EVENT = "(?i)^(?: (?:first|new|token|stream|chunk|event) [[:space:]]? )+$";
    /// Keys under which messages keep their text. They stay, so that a message is still one.
    HOLDER = "^(?: contents? | text | parts | messages? | inputs? | outputs? | response | result | value | json
        | arguments | args | toolargs | prompt | completion | system | (?:system)?instructions?
        | thinking | refusal | summary | error )$";
    /// Keys of an application's own data, in which even a `tool.name` is content.
    PAYLOAD = "arguments | args | result$ | variables? | documents? | toolparameters | toolresponse$";
}

/// Whether a value is an OpenTelemetry id, a count or a time, which no pattern may change.
pub(super) fn is_id_or_measure(key: &str, text: &str) -> bool {
    let key = letters(key);
    let is_hex_id =
        matches!(text.len(), 16 | 32) && text.bytes().all(|byte| byte.is_ascii_hexdigit());
    is_hex_id && (key.ends_with("spanid") || key.ends_with("traceid")) || is_measure(&key, text)
}

pub(super) fn is_measure(key: &str, text: &str) -> bool {
    text.parse::<f64>().is_ok() && (COUNT.is_match(key) || SETTING.is_match(key))
}

/// Whether the text could be a name in a program: one word, of limited length.
pub(super) fn is_identifier(text: &str) -> bool {
    text.len() <= 200
        && text.chars().all(|symbol| {
            symbol.is_alphanumeric() && symbol < '\u{2000}' || "_-.:/@|$#=+".contains(symbol)
        })
}

/// Whether the text could be a title that a developer chose, rather than a sentence.
pub(super) fn is_title(text: &str) -> bool {
    text.len() <= 200
        && text.split(' ').count() <= 5
        && !text.ends_with('.')
        && !text.contains(['?', '!', '"', '\n', '。', '？', '，'])
}

/// Logging libraries use the whole log line as an event's name.
pub(super) fn is_event_name(name: &str) -> bool {
    is_identifier(name) || STREAM_EVENT.is_match(name)
}

pub(super) fn is_payload(key: &str) -> bool {
    PAYLOAD.is_match(key)
}

pub(super) fn holds_text(key: &str) -> bool {
    HOLDER.is_match(key)
}

/// Whether a string or number inside a message or a request body stays.
///
/// `owner` says what its object is: the object's `type`, or the key that it stands under.
pub(super) fn keeps_member(owner: &str, key: &str, text: &str) -> bool {
    let path = [owner, key].concat();
    text.parse::<f64>().is_ok() && (COUNT.is_match(key) || COUNT.is_match(&path))
        || CLASS.is_match(key) && WORD.is_match(text)
        || TOOL.is_match(&path) && is_identifier(text)
}

/// Whether the string or number of an attribute stays.
pub(super) fn keeps_attribute(key: &str, text: &str) -> bool {
    keeps_member("", key, text)
        || is_measure(key, text)
        || (LABEL.is_match(key) || TOOL.is_match(key)) && is_title(text)
}
