//! One conversation, built up from the histories that its model calls repeat.
//!
//! Each message and tool call is one [`Step`]. A new history is matched to the steps by position
//! (`align`); what is left over is new (`admit`).

mod admit;
mod align;
mod compaction;
mod timeline;
mod transfer;

use std::rc::Rc;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use self::admit::{Origin, Side};
pub(super) use self::timeline::{Happening, Timeline};
use super::forest::Forest;
use super::pairing::{Pairs, Request};
use crate::observation::{Arguments, Call, Code, Entry, Exchange, Kind};
use crate::trace::{Item, Role};

/// How far any search through the steps goes, which keeps a long conversation linear.
const REACH: usize = 256;

/// A message or a tool call.
pub(super) struct Step {
    /// The id of its event.
    pub id: String,
    /// The fullest form seen.
    pub entry: Rc<Entry>,
    /// The node that first showed it.
    pub node: usize,
    /// Its number among the steps that this node first showed.
    number: usize,
    /// The model call that wrote it.
    pub model: Option<usize>,
    /// The call was cut short, so this may be only the start.
    pub partial: bool,
    /// It belongs to a turn that was over before this trace began.
    pub earlier: bool,
    pub call: CallState,
    /// The first step of the same reply. Libraries reorder a reply's parts when they resend it.
    group: usize,
    /// It has been in some model call's input.
    sent: bool,
    /// The application has recorded it by hand.
    told: bool,
    /// It only retells other steps, so it has no event.
    retold: bool,
    /// The last history that it was found in.
    round: usize,
}

/// What is known of a tool call besides the request.
#[derive(Default)]
pub(super) struct CallState {
    /// Unique in the trace.
    pub id: String,
    pub request: Option<Request>,
    /// The model was made to answer through its one tool, which is how a schema is enforced.
    pub is_forced: bool,
    /// Its tool and handoff spans.
    pub spans: Vec<usize>,
    /// The result as the model was shown it.
    pub shown: Option<Rc<Entry>>,
    /// The agent that took over, if this call handed the conversation on.
    pub handoff: Option<String>,
    /// The round in which a result last answered it.
    answered: usize,
}

/// What one agent, under one set of instructions, last saw and said.
#[derive(Default)]
struct Window {
    steps: Vec<usize>,
    /// Where the last reply starts in `steps`.
    reply: usize,
    model: usize,
    /// Its calls resend the history.
    resends: bool,
    /// Its calls record only the new messages.
    abridges: bool,
}

impl Window {
    /// What another agent may have been handed, with a history of `length` entries.
    fn borrowed(&self, length: usize) -> Self {
        let start = self.steps.len().saturating_sub(length + REACH);
        let (steps, reply) = (self.steps[start..].to_vec(), self.reply.saturating_sub(start));
        Self { steps, reply, model: self.model, ..Self::default() }
    }
}

type Voice = (Option<String>, Option<u64>);

pub(super) struct Thread<'a> {
    forest: &'a mut Forest,
    pairs: &'a Pairs,
    call_ids: &'a mut HashSet<String>,
    pub steps: Vec<Step>,
    pub timeline: Timeline,
    by_key: HashMap<u64, Vec<usize>>,
    by_call_id: HashMap<String, usize>,
    /// System messages, by key and by their count among equal ones.
    instructions: HashMap<(u64, usize), usize>,
    /// Each form in which a step was sent, so that the calls that resend it share one item.
    items: HashMap<(Option<usize>, *const Entry), Arc<Item>>,
    /// Tool calls whose result no history has shown yet.
    pending: Vec<usize>,
    windows: HashMap<Voice, Window>,
    voice: Voice,
    last_model: Option<usize>,
    /// The first step of the last model call's reply.
    last_reply: usize,
    round: usize,
}

impl<'a> Thread<'a> {
    pub fn new(
        forest: &'a mut Forest,
        pairs: &'a Pairs,
        call_ids: &'a mut HashSet<String>,
    ) -> Self {
        Self {
            forest,
            pairs,
            call_ids,
            steps: Vec::new(),
            timeline: Timeline::default(),
            by_key: HashMap::default(),
            by_call_id: HashMap::default(),
            instructions: HashMap::default(),
            items: HashMap::default(),
            pending: Vec::new(),
            windows: HashMap::default(),
            voice: Voice::default(),
            last_model: None,
            last_reply: 0,
            round: 0,
        }
    }

    pub fn follow(&mut self, members: &[usize]) {
        for &at in members {
            let exchange = self.forest.nodes[at].exchange.take();
            match (self.forest.nodes[at].kind, exchange.as_deref()) {
                (Kind::Model, Some(exchange)) => self.model_call(at, exchange),
                (Kind::Messages, Some(exchange)) => {
                    self.recorded(at, exchange.input(), exchange.is_repeated);
                    self.recorded(at, exchange.output(), exchange.is_repeated);
                }
                (Kind::Tool, _) if !self.pairs.requests.contains_key(&at) => {
                    self.unrequested_tool(at)
                }
                (Kind::Handoff, _) => self.handoff_span(at),
                _ => {}
            }
            self.forest.nodes[at].exchange = exchange;
        }
        self.notice_handoff(None, &self.voice.clone());
    }

    fn model_call(&mut self, at: usize, exchange: &Exchange) {
        let agent = self.forest.nodes[at].agent.clone();
        // A call that does not repeat the instructions is still under them.
        let instructions =
            exchange.instructions().or(self.voice.1.filter(|_| agent == self.voice.0));
        let voice = (agent, instructions);
        let handed_over = self.notice_handoff(Some(at), &voice);
        let own = self.windows.remove(&voice);
        let is_same_voice = own.is_some();
        let mut window = own
            .or_else(|| Some(self.windows.get(&self.voice)?.borrowed(exchange.input().len())))
            .unwrap_or_default();
        self.voice = voice;

        let input = exchange.input();
        let is_fresh =
            is_same_voice && !exchange.input_cut && self.asks_anew(&window, at, exchange);
        let mut found = self.align(input, &window.steps, is_fresh);
        self.timeline.reach(self.forest.nodes[at].start);
        // A record cut off within the known history tells nothing new, and nothing of what was dropped.
        let is_covered =
            window.steps.last().is_none_or(|last| self.steps[*last].round == self.round);
        let is_known = |(entry, step): (&Rc<Entry>, &Option<usize>)| {
            step.is_some() || entry.is_cut() || entry.role() != Some(Role::User)
        };
        let is_torn = exchange.input_cut && !is_covered && input.iter().zip(&found).all(is_known);
        let whole =
            input.len() - usize::from(is_torn && input.last().is_some_and(|last| last.is_cut()));
        if !is_torn && (exchange.compacted || !exchange.input_has_gaps) {
            let shrinkage = self.shrinkage(&window, exchange, &found, is_same_voice);
            self.note_shrinkage(at, exchange, &mut window, shrinkage);
        }
        found.truncate(whole);
        let (mut context, mut steps) = self.admit(
            &input[..whole],
            found,
            Origin { node: at, side: Side::Sent { handed_over } },
        );
        context.extend(input[whole..].iter().map(|torn| Arc::new(admit::item(torn, "", ""))));
        if self.last_model.is_none() {
            self.mark_earlier_turns(at, &steps);
        }
        if is_torn || !input.iter().any(|entry| entry.is_conversation()) {
            steps = std::mem::take(&mut window.steps);
        }

        let place = self.timeline.hold_place(self.forest.nodes[at].start);
        (self.last_model, self.last_reply, window.reply, window.model) =
            (Some(at), self.steps.len(), steps.len(), at);
        let output = exchange.output();
        self.round += 1;
        let (output, reply) =
            self.admit(output, vec![None; output.len()], Origin { node: at, side: Side::Reply });
        let partial = super::model_call::is_partial(&self.forest.nodes[at], exchange);
        let has_tool_spans = !self.pairs.runs.is_empty();
        for step in &reply {
            self.steps[*step].partial = partial;
            self.steps[*step].call.is_forced =
                exchange.tools.len() == 1 && exchange.finish_reasons == ["stop"] && has_tool_spans;
        }
        let others = exchange
            .other_choices
            .iter()
            .map(|choice| choice.iter().map(|entry| admit::item(entry, "", "")).collect())
            .collect();
        self.timeline.fill(place, Happening::ModelCall { node: at, context, output, others });
        steps.extend(reply);
        self.windows.insert(self.voice.clone(), Window { steps, ..window });
    }

    /// In the first history, everything up to the last reply that a user has answered.
    fn mark_earlier_turns(&mut self, model: usize, history: &[usize]) {
        let question =
            history.iter().rposition(|step| self.steps[*step].entry.role() == Some(Role::User));
        let before = &history[..question.unwrap_or(0)];
        let length = before
            .iter()
            .rposition(|step| self.steps[*step].entry.is_reply())
            .map_or(0, |last| last + 1);
        for &step in &before[..length] {
            self.steps[step].earlier = self.steps[step].node == model;
        }
    }

    /// Whether an input of one user message is new even if it reads like the last one.
    fn asks_anew(&self, window: &Window, at: usize, exchange: &Exchange) -> bool {
        let before = self.forest.exchange(window.model).and_then(|earlier| earlier.usage.input);
        let was_answered = window
            .steps
            .get(window.reply)
            .is_some_and(|step| self.steps[*step].entry.role() == Some(Role::Assistant));
        let is_next_turn = exchange.previous_response.is_some()
            || self.forest.holder[window.model] != self.forest.holder[at];
        let is_resent = before.is_some() && before == exchange.usage.input && !is_next_turn;
        was_answered
            && self.forest.nodes[window.model].error.is_none()
            && (window.abridges || !is_resent)
    }

    /// Messages that the application recorded itself, which a model call may show as well.
    fn recorded(&mut self, at: usize, entries: &[Rc<Entry>], is_repeated: bool) {
        let mut window = self.windows.remove(&self.voice).unwrap_or_default();
        let found = if entries.iter().filter(|entry| entry.is_conversation()).count() > 1 {
            self.align(entries, &window.steps, false)
        } else {
            self.round += 1;
            let untold = |entry: &Rc<Entry>| {
                let by_key = self.by_key.get(&entry.key()).and_then(|steps| steps.last()).copied();
                let last_reply = window
                    .steps
                    .last()
                    .copied()
                    .filter(|step| align::is_same(&self.steps[*step], entry));
                by_key.or(last_reply).filter(|step| {
                    !is_repeated && !self.steps[*step].told && entry.as_result().is_none()
                })
            };
            entries.iter().map(untold).collect()
        };
        let known = self.steps.len();
        self.timeline.reach(self.forest.nodes[at].start);
        let (_, steps) = self.admit(entries, found, Origin { node: at, side: Side::Recorded });
        for &step in &steps {
            self.steps[step].told = true;
        }
        window.steps.extend(steps.into_iter().filter(|step| *step >= known));
        self.windows.insert(self.voice.clone(), window);
    }

    /// A tool span that no model's reply asked for, as far as the replies were recorded.
    fn unrequested_tool(&mut self, at: usize) {
        let node = &self.forest.nodes[at];
        let Some(run) = &node.execution else { return };
        let arguments = run.arguments.clone().unwrap_or_else(|| Arguments::from_text(""));
        let name = node.name.clone().unwrap_or_else(|| admit::UNKNOWN_TOOL.to_owned());
        let call = Call { id: run.call_id.clone(), name, arguments, cut: false };
        let by_id = call.id.as_ref().and_then(|id| self.by_call_id.get(id));
        let known = by_id.or_else(|| self.by_key.get(&call.key())?.last()).copied();
        match known.filter(|step| {
            self.steps[*step].call.spans.is_empty() && self.steps[*step].call.shown.is_none()
        }) {
            Some(step) => self.steps[step].call.spans.push(at),
            None => {
                let has_arguments = run.arguments.is_some();
                let step = self.call_from_span(at, call);
                let Step { model, entry, id, call, .. } = &self.steps[step];
                let asked_for_tools = |model: &usize| {
                    self.forest
                        .exchange(*model)
                        .is_some_and(|exchange| exchange.finish_reasons == ["tool_call"])
                };
                if let Some(model) = model.filter(|model| has_arguments && asked_for_tools(model)) {
                    self.timeline.add_output(model, admit::item(entry, id, &call.id));
                }
            }
        }
    }

    fn call_from_span(&mut self, at: usize, call: Call) -> usize {
        let step = self.add_step(Rc::new(Entry::Call(call)), at, self.steps.len());
        // The latest call asked for it, unless its reply is known to have asked for other things.
        let may_have_asked = |model: &usize| {
            self.forest.exchange(*model).is_some_and(|exchange| exchange.calls().next().is_none())
        };
        self.steps[step].model = self.last_model.filter(may_have_asked);
        self.steps[step].call.spans.push(at);
        self.timeline.push_firm(self.forest.nodes[at].start, Happening::Step(step));
        self.windows.entry(self.voice.clone()).or_default().steps.push(step);
        step
    }

    fn report(&mut self, code: Code, node: usize, message: &str) {
        self.forest.problems.report(code, self.forest.nodes[node].id, message);
    }
}
