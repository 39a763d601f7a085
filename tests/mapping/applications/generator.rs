//! One random run of an application: its telemetry, and what really happened.

use fastrand::Rng;
use serde_json::{Value, json};
use spanbridge::Trace;
use spanbridge::analysis::group_by_conversation;

use crate::support::*;

pub struct Words {
    all: [&'static str; 6],
    space: &'static str,
}

pub const PLAIN_WORDS: Words =
    Words { all: ["harbour", "yes", "cancellation", "granite", "no", "reimbursement"], space: " " };
/// Words that frameworks use for their own ends, and the name of the application's tool.
pub const LOADED_WORDS: Words = Words {
    all: ["Summarize", "agent", "look_up", "Observation:", "For context:", "transfer_to_billing"],
    space: " ",
};
pub const SCRIPTS: [&Words; 5] = [
    &PLAIN_WORDS,
    &Words {
        all: ["возврат", "да", "Выполнено", "гавань", "нет", "расписание"], space: " "
    },
    &Words {
        all: ["取消订单", "好", "港口", "时刻表", "不", "申请退款"], space: ""
    },
    &Words {
        all: ["استرداد", "نعم", "ميناء", "جدول", "لا", "إلغاء"], space: " "
    },
    &Words {
        all: ["คืนเงิน", "ใช่", "ท่าเรือ", "ตาราง", "ไม่", "ยกเลิก"], space: ""
    },
];

const PREAMBLE: &str =
    "You work for Northwind Ferries. Be polite, keep to the facts, and never give legal advice. ";

/// What the application records of each request, besides its calls.
#[derive(Clone, Copy, PartialEq)]
pub enum Recording {
    CallsOnly,
    Frames,
    StatedTurns,
}

impl Recording {
    pub const ALL: [Self; 3] = [Self::CallsOnly, Self::Frames, Self::StatedTurns];
}

pub struct Application {
    random: Rng,
    words: &'static Words,
    recording: Recording,
    /// Each turn is a trace of its own.
    is_split: bool,
    /// What all of its instructions start with.
    preamble: &'static str,
    records: Vec<Record>,
    last_id: u64,
    /// In milliseconds.
    clock: u64,
    turn: u64,
    /// The main agent's history.
    history: Vec<String>,
    questions: Vec<String>,
    /// The top level, without system messages.
    pub truth: Vec<String>,
    /// Every sentence that some call was sent or gave.
    pub texts: Vec<String>,
    pub calls: usize,
    pub tools: usize,
    pub sub_agents: usize,
}

impl Application {
    pub fn run(seed: u64, words: &'static Words, recording: Recording, is_split: bool) -> Self {
        let mut random = Rng::with_seed(seed);
        let preamble = if random.bool() { PREAMBLE } else { "" };
        let (records, history, questions, truth, texts) = Default::default();
        let mut app = Self {
            random,
            words,
            recording,
            is_split,
            preamble,
            records,
            last_id: 0,
            clock: 0,
            turn: 0,
            history,
            questions,
            truth,
            texts,
            calls: 0,
            tools: 0,
            sub_agents: 0,
        };
        let keeps_history = app.random.u8(..4) > 0;
        for _ in 0..app.random.u8(1..5) {
            app.turn();
            app.history.retain(|_| keeps_history);
        }
        app
    }

    pub fn convert(&self) -> Trace {
        let traces = group_by_conversation(convert_text(&to_lines(&self.records)));
        let [trace] = traces.try_into().expect("one conversation");
        assert_valid(&trace);
        trace
    }

    fn happens(&mut self) -> bool {
        self.random.u8(..3) == 0
    }

    /// Patterns with a second voice in prose are rarer without frames, as each makes a guess.
    fn is_elaborate(&mut self) -> bool {
        self.random.u8(..if self.recording == Recording::CallsOnly { 16 } else { 3 }) == 0
    }

    fn word(&mut self) -> String {
        self.words.all[self.random.usize(..6)].into()
    }

    /// A sentence that no other is like.
    fn sentence(&mut self) -> String {
        let words = Vec::from_iter((0..4).map(|_| self.word())).join(self.words.space);
        self.texts.push(format!("{words}{}{}.", self.words.space, 7000 + 13 * self.texts.len()));
        self.texts[self.texts.len() - 1].clone()
    }

    fn question(&mut self) -> String {
        let question = match self.random.u8(..8) {
            0 if !self.questions.is_empty() => self.questions[0].clone(),
            1 => self.word(),
            2 => json!({"query": self.sentence(), "size": 10}).to_string(),
            _ => self.sentence(),
        };
        self.questions.push(question.clone());
        question
    }

    /// Lets no time, a moment or up to half a minute pass, and returns the time.
    fn wait(&mut self) -> u64 {
        let longest = [1, 900, 30_000][self.random.usize(..3)];
        self.clock += self.random.u64(..longest) + 1;
        self.clock
    }

    fn new_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }

    fn add(&mut self, record: Record) {
        let trace = if self.is_split { self.turn } else { 1 };
        let session = json!({"session.id": "one"});
        self.records.push(record.with(session).field("traceId", format!("{trace:032x}")));
    }

    /// Runs `inside` beneath a new span, which it then describes.
    fn within(&mut self, parent: Option<u64>, inside: impl FnOnce(&mut Self, u64) -> Record) {
        let (id, start) = (self.new_id(), self.wait());
        let record = inside(self, id).during_millis(start, self.wait());
        self.add(parent.into_iter().fold(record, Record::under));
    }

    fn request(&mut self, input: &[String], output: &[String]) -> Record {
        self.calls += 1;
        let [input, output] =
            [input, output].map(|it| Vec::from_iter(it.iter().map(String::as_str)));
        let (id, start) = (self.new_id(), self.wait());
        self.clock += self.random.u64(200..5000);
        chat(id, &input, &output).during_millis(start, self.clock).tokens(100 + id as i64, 5)
    }

    fn call(&mut self, parent: u64, input: &[String], output: &[String]) {
        let record = self.request(input, output).under(parent);
        self.add(record);
    }

    fn instructions(&self, job: &str) -> String {
        format!("system: {}{job}", self.preamble)
    }

    fn lone_call(&mut self, parent: u64, job: &str, prompt: &str, reply: &str) {
        let input = [self.instructions(job), format!("user: {prompt}")];
        self.call(parent, &input, &[format!("assistant: {reply}")]);
    }

    fn turn(&mut self) {
        self.turn += 1;
        self.within(None, |app, root| {
            let question = app.question();
            app.truth.push(format!("user: {question}"));
            let answer = app.answer(root, &question);
            app.truth.push(format!("assistant: {answer}"));
            span(root, "request").with(app.recorded(&question, &answer))
        });
    }

    fn recorded(&self, question: &str, answer: &str) -> Value {
        match self.recording {
            Recording::CallsOnly => json!({}),
            Recording::Frames => json!({
                "input.value": json!({"question": question, "ticket": "T-17"}).to_string(),
                "output.value": json!({"answer": answer, "status": "done"}).to_string(),
            }),
            Recording::StatedTurns => {
                json!({"spanbridge.turn": true, "input.value": question, "output.value": answer})
            }
        }
    }

    fn answer(&mut self, root: u64, question: &str) -> String {
        self.checks(root, question);
        let mut prompt = question.to_owned();
        if self.is_elaborate() {
            let query = self.sentence();
            self.lone_call(root, "Write a query.", &format!("Question: {question}"), &query);
            prompt = format!("Sources: {}\n\nQuestion: {question}", self.sentence());
        }
        if self.is_elaborate() {
            prompt = format!("{prompt}\n\nReports: {}", self.worker_pool(root));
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
        self.afterthoughts(root, question, &answer);
        answer
    }

    /// A guardrail, a router that answers in JSON, and a classifier that answers in one word.
    fn checks(&mut self, root: u64, question: &str) {
        if self.happens() {
            self.within(Some(root), |app, guard| {
                app.lone_call(guard, "Check this.", question, r#"{"unsafe": false}"#);
                span(guard, "check").with(json!({"gen_ai.operation.name": "guardrail"}))
            });
        }
        if self.happens() {
            self.lone_call(root, "Pick a desk.", question, r#"{"desk": "sales"}"#);
        }
        if self.is_elaborate() {
            let label = self.word();
            self.lone_call(root, "Classify.", question, &label);
        }
    }

    /// A judge, a title that is asked for with the history, and one that its library marks.
    fn afterthoughts(&mut self, root: u64, question: &str, answer: &str) {
        if self.is_elaborate() {
            let grade = if self.random.bool() { self.word() } else { self.sentence() };
            self.lone_call(root, "Judge.", &format!("Q: {question}\nA: {answer}"), &grade);
        }
        if self.is_elaborate() {
            let (job, order) = (self.instructions("Write titles."), "user: Name it.".to_owned());
            let title = format!("assistant: {}", self.word());
            self.call(root, &[&[job], &self.history[..], &[order]].concat(), &[title]);
        }
        if self.happens() {
            let title = self.sentence();
            let asked = [format!("user: Name this chat: {question}")];
            let call = self.request(&asked, &[format!("assistant: {title}")]).under(root);
            self.add(call.with(json!({"metadata": r#"{"lc_internal_call": "1"}"#})));
        }
    }

    /// Like runs on two or three workers, so that the last may well run alone.
    fn worker_pool(&mut self, root: u64) -> String {
        let mut free_at = vec![self.wait(); self.random.usize(2..4)];
        let mut reports = Vec::new();
        for _ in 0..self.random.u8(2..6) {
            let (task, report) = (self.sentence(), self.sentence());
            let input = [self.instructions("Research."), format!("user: {task}")];
            let call = self.request(&input, &[format!("assistant: {report}")]);
            let start = free_at.remove(0);
            let end = start + self.random.u64(900..1100);
            self.add(call.under(root).during_millis(start, end));
            free_at.push(end);
            free_at.sort_unstable();
            self.clock = self.clock.max(end);
            self.sub_agents += 1;
            reports.push(report);
        }
        reports.join(" ")
    }

    fn main_agent(&mut self, id: u64, prompt: &str) -> String {
        self.history.push(format!("user: {prompt}"));
        let input = |app: &Self| [&[app.instructions("Help.")], &app.history[..]].concat();
        if self.happens() {
            let attempt = self.request(&input(self), &[]).under(id).failed("429");
            self.add(attempt);
        }
        for _ in 0..self.random.u8(..3) {
            let (task, result) = (self.sentence(), self.sentence());
            let (call_id, arguments) = (format!("c{}", self.last_id), json!({"task": task}));
            let asked = format!("call {call_id} look_up {arguments}");
            self.call(id, &input(self), std::slice::from_ref(&asked));
            self.run_tool(id, &call_id, &task, &result);
            self.truth.push(format!("look_up{arguments} -> {result}"));
            self.history.extend([asked, format!("result {call_id} {result}")]);
        }
        let answer = if self.random.u8(..5) == 0 { self.word() } else { self.sentence() };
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
}
