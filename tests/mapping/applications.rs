//! Random applications, composed of production patterns, whose true conversation is known.

use fastrand::Rng;
use serde_json::json;
use spanbridge::Trace;
use spanbridge::analysis::group_by_conversation;
use spanbridge::trace::EventKind;

use crate::support::*;

const SEEDS: u64 = 80;
const PLAIN_WORDS: [&str; 6] = ["harbour", "violet", "timetable", "granite", "orchard", "lantern"];
/// Words that frameworks use for their own ends, and the name of the application's tool.
const LOADED_WORDS: [&str; 6] =
    ["Summarize", "agent", "look_up", "Observation:", "For context:", "transfer_to_billing"];

/// What is recorded of one run of an application, and what really happened.
struct Application {
    random: Rng,
    words: &'static [&'static str; 6],
    /// Each turn is a trace of its own.
    is_split: bool,
    records: Vec<Record>,
    /// The next span's id, which is also the time.
    clock: u64,
    turn: u64,
    /// The main agent's history.
    history: Vec<String>,
    /// The top level, without system messages.
    truth: Vec<String>,
    texts: Vec<String>,
    calls: usize,
    tools: usize,
    sub_agents: usize,
}

impl Application {
    fn run(seed: u64, words: &'static [&'static str; 6], is_split: bool) -> Self {
        let (records, history, truth, texts) = Default::default();
        let mut app = Self {
            random: Rng::with_seed(seed),
            words,
            is_split,
            records,
            clock: 1,
            turn: 0,
            history,
            truth,
            texts,
            calls: 0,
            tools: 0,
            sub_agents: 0,
        };
        let (has_frames, keeps_history) = (app.random.u8(..4) > 0, app.random.u8(..4) > 0);
        for _ in 0..app.random.u8(1..5) {
            app.turn(has_frames);
            app.history.retain(|_| keeps_history);
        }
        app
    }

    fn happens(&mut self) -> bool {
        self.random.u8(..3) == 0
    }

    /// A sentence that no other is like.
    fn text(&mut self) -> String {
        let words: Vec<_> = (0..4).map(|_| self.words[self.random.usize(..6)]).collect();
        self.texts.push(format!("{} {} no. {}.", words.join(" "), self.clock, self.texts.len()));
        self.texts[self.texts.len() - 1].clone()
    }

    fn tick(&mut self) -> u64 {
        self.clock += 1;
        self.clock - 1
    }

    fn add(&mut self, record: Record) {
        let trace = if self.is_split { self.turn } else { 1 };
        let session = json!({"session.id": "one"});
        self.records.push(record.with(session).field("traceId", format!("{trace:032x}")));
    }

    /// Runs `inside` beneath a new span, which it then describes.
    fn within(&mut self, parent: Option<u64>, inside: impl FnOnce(&mut Self, u64) -> Record) {
        let id = self.tick();
        let record = inside(self, id).during(id, self.clock);
        self.add(parent.into_iter().fold(record, Record::under));
    }

    fn request(&mut self, input: &[String], output: &[String]) -> Record {
        self.calls += 1;
        let [input, output] =
            [input, output].map(|it| Vec::from_iter(it.iter().map(String::as_str)));
        let id = self.tick();
        chat(id, &input, &output).tokens(100 + id as i64, 5)
    }

    fn call(&mut self, parent: u64, input: &[String], output: &[String]) {
        let record = self.request(input, output).under(parent);
        self.add(record);
    }

    fn lone_call(&mut self, parent: u64, instructions: &str, prompt: &str, reply: &str) {
        let input = [format!("system: {instructions}"), format!("user: {prompt}")];
        self.call(parent, &input, &[format!("assistant: {reply}")]);
    }

    fn turn(&mut self, has_frame: bool) {
        self.turn += 1;
        self.clock += 3;
        self.within(None, |app, root| {
            let repeated = app.texts.first().cloned().filter(|_| app.happens());
            let question = repeated.unwrap_or_else(|| app.text());
            app.truth.push(format!("user: {question}"));
            let answer = app.answer(root, &question, has_frame);
            app.truth.push(format!("assistant: {answer}"));
            let frame = json!({
                "input.value": json!({"question": question, "ticket": "T-17"}).to_string(),
                "output.value": json!({"answer": answer, "status": "done"}).to_string(),
            });
            span(root, "request").with(if has_frame { frame } else { json!({}) })
        });
    }

    /// Without a frame, only the patterns are used that telemetry can tell from a conversation.
    fn answer(&mut self, root: u64, question: &str, has_frame: bool) -> String {
        if self.happens() {
            self.within(Some(root), |app, guard| {
                app.lone_call(guard, "Check this.", question, r#"{"unsafe": false}"#);
                span(guard, "check").with(json!({"gen_ai.operation.name": "guardrail"}))
            });
        }
        if self.happens() {
            self.lone_call(root, "Pick a desk.", question, r#"{"desk": "sales"}"#);
        }
        let mut prompt = question.to_owned();
        if has_frame && self.happens() {
            let query = self.text();
            self.lone_call(root, "Write a query.", &format!("Question: {question}"), &query);
            prompt = format!("Sources: {}\n\nQuestion: {question}", self.text());
        }
        if has_frame && self.happens() {
            prompt = format!("{prompt}\n\nReports: {}", self.fan_out(root));
        }
        let mut answer = String::new();
        self.within(Some(root), |app, id| {
            answer = app.main_agent(id, &prompt);
            agent(id, "main")
        });
        if self.happens() {
            let asked = self.history.iter().rposition(|line| line.starts_with("user: "));
            self.history[asked.unwrap()] = format!("user: {question}");
        }
        if has_frame && self.happens() {
            let grade = self.text();
            self.lone_call(root, "Judge.", &format!("Q: {question}\nA: {answer}"), &grade);
        }
        if self.happens() {
            let title = self.text();
            let asked = [format!("user: Name this chat: {question}")];
            let call = self.request(&asked, &[format!("assistant: {title}")]).under(root);
            self.add(call.with(json!({"metadata": r#"{"lc_internal_call": "1"}"#})));
        }
        answer
    }

    /// Like runs that overlap in time.
    fn fan_out(&mut self, root: u64) -> String {
        let (start, count) = (self.clock, self.random.u64(2..5));
        let worker = |_| {
            let (task, report) = (self.text(), self.text());
            let input = ["system: Research.".into(), format!("user: {task}")];
            let call = self.request(&input, &[format!("assistant: {report}")]);
            self.add(call.under(root).during(start, start + count));
            self.sub_agents += 1;
            report
        };
        (0..count).map(worker).collect::<Vec<_>>().join(" ")
    }

    fn main_agent(&mut self, id: u64, prompt: &str) -> String {
        self.history.push(format!("user: {prompt}"));
        let input = |app: &Self| [&["system: Help.".to_owned()], &app.history[..]].concat();
        if self.happens() {
            let attempt = self.request(&input(self), &[]).under(id).failed("429");
            self.add(attempt);
        }
        for _ in 0..self.random.u8(..3) {
            let (task, result) = (self.text(), self.text());
            let (call_id, arguments) = (format!("c{}", self.clock), json!({"task": task}));
            let asked = format!("call {call_id} look_up {arguments}");
            self.call(id, &input(self), std::slice::from_ref(&asked));
            self.run_tool(id, &call_id, &task, &result);
            self.truth.push(format!("look_up{arguments} -> {result}"));
            self.history.extend([asked, format!("result {call_id} {result}")]);
        }
        let answer = self.text();
        self.call(id, &input(self), &[format!("assistant: {answer}")]);
        self.history.push(format!("assistant: {answer}"));
        answer
    }

    /// The tool may have a span or not, and may run a sub-agent, beneath that span or beside it.
    fn run_tool(&mut self, agent: u64, call_id: &str, task: &str, result: &str) {
        let (has_span, delegates, is_beneath) =
            (!self.happens(), self.happens(), self.random.bool());
        self.tools += 1;
        self.sub_agents += usize::from(delegates);
        let work = |app: &mut Self, parent| {
            if delegates {
                app.lone_call(parent, "Look it up.", task, result);
            }
        };
        if !has_span {
            return work(self, agent);
        }
        self.within(Some(agent), |app, id| {
            work(app, if is_beneath { id } else { agent });
            tool(id, "look_up").with(json!({"gen_ai.tool.call.id": call_id}))
        });
    }

    fn convert(&self) -> Trace {
        let traces = group_by_conversation(convert_text(&to_lines(&self.records)));
        let [trace] = traces.try_into().expect("one conversation");
        assert_valid(&trace);
        trace
    }
}

/// The type of each event, and whether it is at the top level.
fn structure(trace: &Trace) -> Vec<String> {
    let events = trace.events().iter().map(|event| json!(event));
    events
        .map(|it| {
            format!(
                "{} {} {} {}",
                it["type"],
                it["span_type"],
                it["item"]["role"],
                it["span_id"].is_null()
            )
        })
        .collect()
}

#[test]
fn the_result_is_the_truth() {
    for seed in 0..SEEDS {
        let app = Application::run(seed, &PLAIN_WORDS, false);
        let trace = app.convert();
        assert_eq!(spoken(&trace), app.truth, "seed {seed}");
        let sub_agents = outline(&trace).iter().filter(|line| line.contains("<agent ")).count();
        assert_eq!(sub_agents, app.sub_agents, "seed {seed}");
        assert_eq!(diagnostic(&trace, "conversation_guessed"), None, "seed {seed}");
    }
}

#[test]
fn splitting_into_traces_and_grouping_changes_nothing() {
    for seed in 0..SEEDS {
        let [whole, split] =
            [false, true].map(|it| Application::run(seed, &PLAIN_WORDS, it).convert());
        assert_eq!(outline(&split), outline(&whole), "seed {seed}");
    }
}

#[test]
fn the_words_in_the_texts_change_no_structure() {
    for seed in 0..SEEDS {
        let [plain, loaded] =
            [&PLAIN_WORDS, &LOADED_WORDS].map(|it| Application::run(seed, it, false));
        assert_eq!(structure(&loaded.convert()), structure(&plain.convert()), "seed {seed}");
    }
}

#[test]
fn every_text_and_call_is_somewhere_in_the_trace() {
    for seed in 0..SEEDS {
        let app = Application::run(seed, &LOADED_WORDS, seed % 2 == 0);
        let trace = app.convert();
        assert_eq!(
            (model_calls(&trace).len(), tool_calls(&trace).len()),
            (app.calls, app.tools),
            "seed {seed}"
        );
        // Source spans would keep anything, so only the events' own fields count.
        let kinds: Vec<&EventKind> = trace.events().iter().map(|event| &event.kind).collect();
        let written = json!(kinds).to_string();
        assert_eq!(app.texts.iter().find(|text| !written.contains(*text)), None, "seed {seed}");
    }
}
