//! One scope's messages and tool calls, built up from the histories that its calls repeat.
//!
//! Each message and tool call is one [`Step`]. A history is matched to the steps by position
//! (`align`), and what is left over is new (`admit`). Text that nobody said is a step too, so that
//! later histories find it, but a silent one, which makes no event.

mod admit;
mod align;
mod compaction;
mod results;
mod timeline;
mod told;
mod tools;

use std::collections::VecDeque;
use std::rc::Rc;

use foldhash::{HashMap, HashMapExt, HashSet};

use self::admit::ShownBy;
pub(crate) use self::timeline::Happening;
use self::timeline::Timeline;
use super::outline::Outline;
use super::pairing::ToolRequest;
use super::scope::{Evidence, Finding, Opening, Placement};
use super::threads::{Threads, Voice, prompt_of};
use super::thresholds::BORROWED_HISTORIES;
use crate::observation::{Entry, Kind};
use crate::trace::Role;

/// A message or a tool call.
pub(crate) struct Step {
    /// The fullest form seen.
    pub entry: Rc<Entry>,
    /// The node that first showed it, and its number among the steps of that node.
    pub node: usize,
    pub number: usize,
    /// The call that wrote it.
    pub model: Option<usize>,
    /// For a message that no history shows, what does.
    pub evidence: Option<Evidence>,
    /// It belongs to a turn that was over before this run began.
    pub is_earlier: bool,
    pub is_silent: bool,
    pub request: Option<ToolRequest>,
    /// A tool call's runs, and its handoff's node.
    pub runs: Vec<usize>,
    /// The result as the model was shown it.
    pub shown: Option<Rc<Entry>>,
    /// The agent that took over, if this call handed the conversation on.
    pub handoff: Option<String>,
    /// The scopes of the sub-agents that it ran.
    pub started: Vec<usize>,
    /// The first step of the same reply. Libraries reorder a reply's parts when they resend it.
    reply_start: usize,
    /// Where it is in the timeline.
    place: Option<usize>,
    /// It has been in some call's input.
    is_sent: bool,
    /// The application has recorded it as a message of its own.
    is_recorded: bool,
    /// The last history that had it, and the last that had its result.
    seen_in: usize,
    answered_in: usize,
}

/// What one voice last saw and said.
#[derive(Default)]
struct View {
    steps: Vec<usize>,
    /// Where the last reply starts in `steps`.
    reply: usize,
    call: usize,
    /// Its calls have resent a history, and have done so from one turn to the next.
    resends: bool,
    resends_turns: bool,
    /// Its calls hold only the new messages.
    abridges: bool,
}

struct Transcript<'a> {
    threads: &'a Threads<'a>,
    outline: &'a Outline<'a>,
    scope: usize,
    scope_of: &'a [usize],
    drafts: &'a HashSet<usize>,
    findings: &'a mut Vec<Finding>,
    /// How many steps each node has shown, in any scope.
    counts: &'a mut [usize],
    steps: Vec<Step>,
    timeline: Timeline,
    /// Where each call is in the timeline.
    places: HashMap<usize, usize>,
    by_key: HashMap<u64, Vec<usize>>,
    /// The latest call with each id, and whether it is the only one.
    by_call_id: HashMap<String, (usize, bool)>,
    by_result: HashMap<u64, Vec<usize>>,
    /// System messages, by key and by their count among equal ones.
    instructions: HashMap<(u64, usize), usize>,
    /// By tool, the calls whose arguments are known only from a run, or only in part.
    vague_calls: HashMap<String, VecDeque<usize>>,
    /// The tool calls since the last model call began.
    latest_calls: VecDeque<usize>,
    views: HashMap<Voice<'a>, View>,
    voice: Voice<'a>,
    last_call: Option<usize>,
    /// The first step of the last call's reply, and the last message that the user sent.
    last_reply: usize,
    last_question: Option<usize>,
    /// While a history is taken in, the place of the question that it led up to.
    asked_at: Option<usize>,
    /// Counts the histories.
    round: usize,
}

/// The steps of a scope, and what happened in it.
pub(super) fn write(
    threads: &Threads<'_>,
    placement: &mut Placement,
    scope: usize,
    counts: &mut [usize],
) -> (Vec<Step>, Vec<(u64, Happening)>) {
    let outline = threads.outline;
    // A call adds about two steps.
    let room = 2 * placement.scopes[scope].members.len();
    let mut transcript = Transcript {
        threads,
        outline,
        scope,
        scope_of: &placement.scope_of,
        drafts: &placement.drafts,
        findings: &mut placement.findings,
        counts,
        steps: Vec::with_capacity(room),
        timeline: Timeline::with_capacity(room),
        places: HashMap::default(),
        by_key: HashMap::with_capacity(room),
        by_call_id: HashMap::default(),
        by_result: HashMap::default(),
        instructions: HashMap::default(),
        vague_calls: HashMap::default(),
        latest_calls: VecDeque::new(),
        views: HashMap::default(),
        voice: Voice::default(),
        last_call: None,
        last_reply: 0,
        last_question: None,
        asked_at: None,
        round: 0,
    };
    let mut additions = placement.additions.remove(&scope).unwrap_or_default();
    additions.sort_by_key(|addition| outline.position[addition.after]);
    let mut additions = additions.into_iter().peekable();
    for &at in &placement.scopes[scope].members {
        while let Some(it) =
            additions.next_if(|it| outline.position[it.after] < outline.position[at])
        {
            transcript.add(&it, None);
        }
        match outline.nodes[at].kind {
            Kind::Model => transcript.call(at, placement.openings.get(&at)),
            Kind::Messages => {
                let exchange = outline.exchange(at);
                transcript.record(at, exchange.input(), exchange.is_repeated);
                transcript.record(at, exchange.output(), exchange.is_repeated);
            }
            Kind::Tool if !threads.pairs.requests.contains_key(&at) => {
                transcript.unrequested_run(at)
            }
            Kind::Handoff => transcript.handoff(at),
            _ => {}
        }
    }
    additions.for_each(|addition| transcript.add(&addition, None));
    transcript.notice_handoff(None);
    transcript.keep_to_stated_turns(&placement.stated);
    let Transcript { steps, timeline, .. } = transcript;
    let is_heard =
        |(_, it): &(u64, Happening)| !matches!(it, Happening::Step(step) if steps[*step].is_silent);
    let mut happenings = Vec::with_capacity(room);
    happenings.extend(timeline.into_happenings().filter(is_heard));
    (steps, happenings)
}

impl Transcript<'_> {
    fn call(&mut self, at: usize, opening: Option<&Opening>) {
        let (node, exchange) = (&self.outline.nodes[at], self.outline.exchange(at));
        let (input, opens_turn) =
            (exchange.input(), opening.is_some_and(|it| it.turn_start.is_some()));
        let mut voice = self.threads.voice[at];
        // A call that does not repeat the instructions is still under them.
        voice.1 = voice.1.or(self.voice.1.filter(|_| voice.0 == self.voice.0));
        let handed_over = self.notice_handoff(Some(voice));
        let own = self.views.remove(&voice);
        let is_own = own.is_some();
        let mut view = own.unwrap_or_else(|| self.borrowed_view(at));
        self.voice = voice;

        let is_fresh = opens_turn && !exchange.input_cut;
        let mut found = self.align(input, &view.steps, is_fresh);
        let time = opening.and_then(|it| it.turn_start).unwrap_or(node.start);
        self.timeline.reach(time);
        // A record cut off within the known history tells nothing new, and nothing of what was dropped.
        let is_covered =
            view.steps.last().is_none_or(|last| self.steps[*last].seen_in == self.round);
        let is_known = |(entry, step): (&Rc<Entry>, &Option<usize>)| {
            step.is_some() || entry.is_cut() || entry.role() != Some(Role::User)
        };
        let is_torn = exchange.input_cut && !is_covered && input.iter().zip(&found).all(is_known);
        let whole =
            input.len() - usize::from(is_torn && input.last().is_some_and(|it| it.is_cut()));
        let mut silent = self.unspoken(at, opening, &found);
        if !is_torn && (exchange.compacted || !exchange.input_has_gaps) {
            let is_continued = is_own
                || (!handed_over
                    && (opens_turn
                        || self.last_call.is_some_and(|it| self.threads.is_alike(it, at))));
            let history = compaction::History {
                call: at,
                time,
                found: &found,
                opens_turn,
                is_own,
                is_continued,
            };
            self.notice_shrinking(&mut view, &history, &mut silent);
        }
        found.truncate(whole);
        let first_run = self.place_of_first_run(opening.and_then(|it| it.turn_start), input);
        self.asked_at = self.place_of_unsent_question(input, &silent).or(first_run);
        let mut steps = self.admit(&input[..whole], &mut found, &silent, at, time, ShownBy::Input);
        self.asked_at = None;
        if self.last_call.is_none() {
            self.mark_earlier_turns(at, &steps);
        }
        if is_torn || !input.iter().any(|entry| entry.is_conversation()) {
            steps = std::mem::take(&mut view.steps);
        }
        if let Some(question) = opening.and_then(|it| it.question.as_ref()) {
            self.add(question, first_run);
        }

        let numbers =
            |found: Vec<Option<usize>>| found.into_iter().map(|it| it?.try_into().ok()).collect();
        let call = Happening::Call {
            node: at,
            context: numbers(found),
            output: Vec::new(),
            recovered: Vec::new(),
        };
        let place = self.timeline.push(node.start, true, call);
        self.places.insert(at, place);
        self.latest_calls.clear();
        (self.last_call, self.last_reply, view.reply, view.call) =
            (Some(at), self.steps.len(), steps.len(), at);
        self.round += 1;
        let mut found = vec![None; exchange.output().len()];
        let is_draft = self.drafts.contains(&at);
        let is_silent =
            |entry: &Rc<Entry>| entry.is_unspoken() || (is_draft && entry.role().is_some());
        let silent = Vec::from_iter(exchange.output().iter().map(is_silent));
        steps.extend(self.admit(
            exchange.output(),
            &mut found,
            &silent,
            at,
            node.end,
            ShownBy::Reply,
        ));
        if let Happening::Call { output, .. } = self.timeline.get_mut(place) {
            *output = numbers(found);
        }
        self.views.insert(voice, View { steps, ..view });
    }

    /// What a voice that has not spoken yet may have been shown: the end of the last voice's view.
    fn borrowed_view(&self, call: usize) -> View {
        let Some(view) = self.views.get(&self.voice) else { return View::default() };
        let start = view
            .steps
            .len()
            .saturating_sub(BORROWED_HISTORIES * self.outline.exchange(call).input().len());
        let (steps, reply) = (view.steps[start..].to_vec(), view.reply.saturating_sub(start));
        View { steps, reply, ..*view }
    }

    /// For each entry of a call's input, whether it makes no message if it is new.
    fn unspoken(&self, at: usize, opening: Option<&Opening>, found: &[Option<usize>]) -> Vec<bool> {
        let exchange = self.outline.exchange(at);
        let (input, previous) = (exchange.input(), self.threads.previous[at]);
        let is_elsewhere = |call: usize| {
            self.scope_of[call] != self.scope
                && self.outline.position[call] < self.outline.position[at]
        };
        // A side call that is shown the conversation does not hold it a second time.
        let shown = match previous.filter(|call| self.scope != 0 && is_elsewhere(*call)) {
            Some(_) => input.iter().rposition(|entry| entry.is_reply()).map_or(0, |last| last + 1),
            None => 0,
        };
        let earlier = previous.map(|call| self.outline.exchange(call));
        let is_restating = opening.is_none()
            && earlier.is_some_and(|it| {
                it.output().iter().any(|it| it.is_conversation() && it.role().is_some())
            });
        let is_resuming = opening.is_none()
            && !exchange.input_cut
            && earlier.is_some_and(|it| {
                !it.input_cut && !prompt_of(it).is_empty()
                    || it.input().iter().any(|it| it.is_reply())
            });
        let is_unspoken = |(number, entry): (usize, &Rc<Entry>)| match entry.role() {
            _ if found[number].is_some()
                || entry.is_instruction()
                || entry.as_result().is_some() =>
            {
                false
            }
            _ if number < shown || entry.is_unspoken() => true,
            Some(_) if opening.is_some_and(|it| it.retold.contains(&entry.key())) => true,
            Some(Role::User) => is_resuming || self.wraps_recorded_question(entry),
            Some(_) if is_restating => true,
            _ => self.threads.writer(entry).is_some_and(is_elsewhere),
        };
        input.iter().enumerate().map(is_unspoken).collect()
    }

    /// In the first history, everything up to the last reply that a user has answered.
    fn mark_earlier_turns(&mut self, call: usize, history: &[usize]) {
        let entry = |step: &usize| &self.steps[*step].entry;
        let question = history.iter().rposition(|step| entry(step).role() == Some(Role::User));
        let before = &history[..question.unwrap_or(0)];
        let length = before.iter().rposition(|step| entry(step).is_reply()).map_or(0, |it| it + 1);
        for &step in &before[..length] {
            self.steps[step].is_earlier = self.steps[step].node == call;
        }
    }
}
