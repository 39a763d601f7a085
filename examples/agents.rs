//! Two agents, a guardrail, a handoff and a tool, recorded by hand. The model's replies are made up.
//!
//! `cargo run --example agents | spanbridge show -`

use std::error::Error;

use opentelemetry_sdk::trace::SdkTracerProvider;
use serde_json::json;
use spanbridge::Trace;
use spanbridge::processor::TraceProcessor;
use spanbridge::record::{self, Message, Part, Usage};

const QUESTION: &str = "Please refund order 1042.";

fn main() -> Result<(), Box<dyn Error>> {
    let print = |trace: Trace| println!("{}", json!(trace));
    let provider =
        SdkTracerProvider::builder().with_span_processor(TraceProcessor::new(print)).build();
    opentelemetry::global::set_tracer_provider(provider.clone());

    record::trace("support").user("u-17").conversation("c-3").call(|_| {
        let mut history = vec![Message::user(QUESTION)];
        record::agent("triage").handoffs(["billing"]).run(|_| triage(&mut history))?;
        let answer = record::agent("billing").tools(["refund"]).run(|_| billing(&mut history));
        record::feedback("thumbs_up", true);
        answer
    })?;

    Ok(provider.shutdown()?)
}

fn triage(history: &mut Vec<Message>) -> Result<(), Box<dyn Error>> {
    let is_off_topic = !QUESTION.contains("order");
    record::guardrail("on_topic").input(QUESTION).start().triggered(is_off_topic);
    if is_off_topic {
        return Err("the question is off topic".into());
    }
    let transfer = Part::tool_call("call_1", "transfer_to_billing", &json!({}));
    ask_model("Pass each request to the right team.", history, transfer);
    record::handoff("triage", "billing").emit();
    history.push(Message::tool("call_1", "Transferred."));
    Ok(())
}

fn billing(history: &mut Vec<Message>) -> Result<&'static str, Box<dyn Error>> {
    let (instructions, arguments) = ("You handle refunds.", json!({"order": 1042}));
    ask_model(instructions, history, Part::tool_call("call_2", "refund", &arguments));
    let receipt =
        record::tool("refund").call_id("call_2").input(&arguments).call(|_| refund(1042))?;
    history.push(Message::tool("call_2", &receipt));
    let answer = "Your refund of $30 is on its way.";
    ask_model(instructions, history, Part::text(answer));
    Ok(answer)
}

fn refund(order: u32) -> Result<String, Box<dyn Error>> {
    Ok(format!("Refunded $30 for order {order}"))
}

/// Stands in for a request whose reply is `reply`.
fn ask_model(instructions: &str, history: &mut Vec<Message>, reply: Part) {
    let call = record::model("openai", "gpt-4o").instructions(instructions).input(history).start();
    let reply = Message::new("assistant", [reply]);
    call.output(&reply).usage(&Usage::new(40 * history.len() as u64, 12));
    history.push(reply);
}
