//! Prints the last answer of each run in a file: `cargo run --example convert -- run.otlp.jsonl`.

use spanbridge::convert::Converter;

fn main() -> std::io::Result<()> {
    let bundled = || "tests/fixtures/pydantic-ai-delegate.otlp.jsonl".into();
    let path = std::env::args_os().nth(1).unwrap_or_else(bundled);
    for trace in Converter::new().with_path(path).collect()? {
        let answer = trace.last_assistant_text().unwrap_or_default();
        println!("{} tool calls, then: {answer:?}", trace.function_calls().count());
    }
    Ok(())
}
