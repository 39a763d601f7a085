//! A Trace's top level beside the requests that the telemetry recorded.

use std::borrow::Cow;
use std::cell::OnceCell;

use foldhash::{HashMap, HashSet};

use super::words::{gist, strings_of};
use crate::observation::{Code, Kind, Marker, Observation, Problems, Statement};
use crate::telemetry::SpanId;
use crate::trace::{Event, EventKind, Item, ModelCallEvent, Part, Role, Trace};

pub(super) struct Run<'a> {
    pub trace: &'a Trace,
    pub nodes: &'a [Observation],
    /// What the user and the assistant said at the top level in this run, in order.
    pub lines: Vec<Line<'a>>,
    /// At any depth.
    pub calls: Vec<Call<'a>>,
    /// The spans whose input is in no known shape.
    pub not_understood: HashSet<SpanId>,
    /// For each node, the outermost span above it that has a recorded input or output.
    request_of: Vec<Option<usize>>,
}

pub(super) struct Line<'a> {
    pub event: &'a Event,
    pub role: Role,
    pub text: Cow<'a, str>,
    /// The span of the top-level call that it is a question to, or a reply from.
    pub call: Option<usize>,
    /// No tool call comes between it and the next line.
    pub stands_alone: bool,
    gist: OnceCell<String>,
}

pub(super) struct Call<'a> {
    pub event: &'a Event,
    pub call: &'a ModelCallEvent,
    pub node: usize,
}

/// An outermost span with a recorded input or output, and what the Trace has of the calls in it.
pub(super) struct Request<'a> {
    pub node: usize,
    pub input: Recorded<'a>,
    pub output: Recorded<'a>,
    pub lines: &'a [Line<'a>],
    pub calls: Vec<&'a Call<'a>>,
}

/// One side of a request. It is opened only if a look at its bytes does not settle a question.
pub(super) struct Recorded<'a> {
    pub statement: &'a Statement,
    strings: OnceCell<Vec<(String, String)>>,
}

impl<'a> Run<'a> {
    pub fn new(trace: &'a Trace, nodes: &'a [Observation], problems: &Problems) -> Self {
        let not_understood =
            problems.spans_with(Code::ContentNotUnderstood).filter_map(SpanId::from_hex).collect();
        let (lines, calls, request_of) = (Vec::new(), Vec::new(), requests_above(nodes));
        let mut run = Self { trace, nodes, lines, calls, not_understood, request_of };
        let models = nodes.iter().enumerate().filter(|(_, node)| node.kind == Kind::Model);
        let models: HashMap<SpanId, usize> = models.map(|(at, node)| (node.id, at)).collect();
        let mut last_call = None;
        for event in trace.events() {
            let is_top = event.span_id.is_none();
            match &event.kind {
                EventKind::ModelCall(call) => {
                    let id = event.id.rsplit('_').next().and_then(SpanId::from_hex);
                    let Some(&node) = id.and_then(|id| models.get(&id)) else { continue };
                    run.calls.push(Call { event, call, node });
                    if is_top {
                        let waiting = run.lines.iter_mut().rev().take_while(|it| it.call.is_none());
                        waiting.for_each(|line| line.call = Some(node));
                        last_call = Some(node);
                    }
                }
                EventKind::FunctionCall(_) if is_top => {
                    run.lines.last_mut().into_iter().for_each(|line| line.stands_alone = false)
                }
                EventKind::Message(message) if is_top && event.meta("earlier").is_none() => {
                    let said = text_of(&message.item).filter(|(role, _)| !role.is_instruction());
                    run.lines.extend(said.map(|(role, text)| {
                        let (call, gist) =
                            (last_call.filter(|_| role == Role::Assistant), OnceCell::new());
                        Line { event, role, text, call, stands_alone: true, gist }
                    }));
                }
                _ => {}
            }
        }
        run
    }

    /// Those that have some of the top level's lines.
    pub fn requests(&self) -> impl Iterator<Item = Request<'_>> {
        let mut calls: HashMap<Option<usize>, Vec<&Call<'_>>> = HashMap::default();
        self.calls
            .iter()
            .for_each(|it| calls.entry(self.request_of[it.node]).or_default().push(it));
        let request_of = move |line: &Line<'_>| self.request_of[line.call?];
        self.lines.chunk_by(move |a, b| request_of(a) == request_of(b)).filter_map(move |lines| {
            let node = request_of(&lines[0])?;
            let frame = self.nodes[node].frame.as_ref()?;
            let [input, output] = [&frame.input, &frame.output]
                .map(|statement| Recorded { statement, strings: OnceCell::new() });
            Some(Request { node, input, output, lines, calls: calls.remove(&Some(node))? })
        })
    }
}

/// A span inside a tool, a piece of work or a helper recorded what that was asked, and is no request.
fn requests_above(nodes: &[Observation]) -> Vec<Option<usize>> {
    let (mut requests, mut is_aside) = (Vec::<Option<usize>>::new(), Vec::new());
    for (at, node) in nodes.iter().enumerate() {
        let (above, is_inside) =
            node.parent.map_or((None, false), |it| (requests[it], is_aside[it]));
        let is_helper = node.marker.is_some_and(|marker| marker != Marker::Main);
        is_aside.push(is_inside || is_helper || matches!(node.kind, Kind::Tool | Kind::Work));
        requests.push(above.or((node.frame.is_some() && !is_aside[at]).then_some(at)));
    }
    requests
}

impl Line<'_> {
    pub fn gist(&self) -> &str {
        self.gist.get_or_init(|| gist(&self.text))
    }
}

impl Call<'_> {
    pub fn is_top(&self) -> bool {
        self.event.span_id.is_none()
    }

    pub fn reply(&self) -> Option<Cow<'_, str>> {
        self.call.output_items.iter().rev().find_map(|item| Some(text_of(item)?.1))
    }

    pub fn instructions(&self) -> String {
        let texts = self.call.input_context.iter().map_while(|item| text_of(item));
        texts.take_while(|(role, _)| role.is_instruction()).map(|(_, text)| text).collect()
    }

    /// The text in the user's role that ends its input.
    pub fn prompt(&self) -> Option<Cow<'_, str>> {
        let last = text_of(self.call.input_context.last()?);
        last.filter(|(role, _)| *role == Role::User).map(|(_, text)| text)
    }
}

impl<'a> Request<'a> {
    pub fn said(&self, role: Role) -> impl DoubleEndedIterator<Item = &'a Line<'a>> + Clone {
        self.lines.iter().filter(move |line| line.role == role)
    }
}

impl Recorded<'_> {
    /// Each of its strings, with its gist.
    pub fn strings(&self) -> &[(String, String)] {
        let with_gist = |text: String| {
            let gist = gist(&text);
            (text, gist)
        };
        self.strings.get_or_init(|| strings_of(self.statement).into_iter().map(with_gist).collect())
    }

    /// Whether it has a list of messages with this one in it.
    pub fn lists(&self, line: &Line<'_>) -> bool {
        let mut said = self.statement.messages.iter().filter_map(|entry| entry.as_said());
        said.any(|it| {
            it.role == line.role && gist(&Part::join_text(&it.parts)).contains(line.gist())
        })
    }

    /// Whether it has all of a message, in one string or as a structure of its own.
    pub fn has(&self, line: &Line<'_>) -> bool {
        let whole = self.statement.layers.first().map_or("", String::as_str);
        whole.contains(line.text.trim())
            || self.strings().iter().any(|(_, gist)| gist.contains(line.gist()))
            || gist(whole).contains(line.gist())
    }
}

fn text_of(item: &Item) -> Option<(Role, Cow<'_, str>)> {
    let message = item.as_message()?;
    let is_spoken = |part: &&Part| !matches!(part, Part::ReasoningText(_) | Part::SummaryText(_));
    let mut texts = message.content.iter().filter(is_spoken).filter_map(Part::text);
    let first = Cow::Borrowed(texts.next().unwrap_or_default());
    Some((message.role, texts.fold(first, |all, text| (all.into_owned() + "\n" + text).into())))
}
