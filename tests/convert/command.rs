//! Flags, exit codes, the summary and the output file.

use std::fs;
use std::io::Read;

use super::*;

#[test]
fn the_command_writes_what_the_library_gives_and_says_so() {
    let from_file = run(&[RECORDING], "");
    assert_eq!((from_file.code, from_file.stderr.lines().next()), (0, Some("1 trace written")));
    assert_eq!(from_file.lines(), [json!(traces(recording())[0])]);
    assert_eq!(run(&["-"], recording()).stdout, from_file.stdout);
    assert_eq!(run(&[], recording()).stdout, from_file.stdout);
}

#[test]
fn pretty_and_wrapped_output_read_back_as_the_same_traces() {
    let plain = run(&[RECORDING], "");
    let wrapped = run(&[RECORDING, "--wrap"], "");
    assert_eq!(wrapped.lines(), [json!({"trace": plain.lines()[0]})]);
    let pretty = run(&[RECORDING, "--pretty"], "");
    assert!(pretty.stdout.starts_with(b"{\n  \""));
    for output in [&plain.stdout, &wrapped.stdout, &pretty.stdout] {
        assert_eq!(run(&[], output).stdout, plain.stdout);
    }
    assert_eq!(run(&[RECORDING, "--wrap", "--to", "chat"], "").code, 2);
}

#[test]
fn lean_leaves_out_unmapped_attributes() {
    let input = request(&[span(1, 0, &[("gen_ai.operation.name", "chat"), ("shop.aisle", "7")])]);
    let has_it = |args| String::from_utf8(run(args, &input).stdout).unwrap().contains("shop.aisle");
    assert_eq!((has_it(&[]), has_it(&["--lean"])), (true, false));
}

#[test]
fn strict_fails_only_on_loss() {
    let pairs = [("gen_ai.operation.name", "chat"), ("gen_ai.request.model", "m")];
    let without_content = request(&[span(1, 0, &pairs)]);
    let lenient = run(&[], &without_content);
    let code = lenient.lines()[0]["metadata"]["extra"]["diagnostics"][0]["code"].clone();
    assert!(lenient.code == 0 && lenient.stderr.contains(code.as_str().unwrap()));
    assert_eq!(run(&["--strict"], &without_content).code, 3);
    assert_eq!(run(&["--strict"], request(&[chat(1, 0, "Open?")])).code, 0);
}

#[test]
fn filters_and_redaction_apply_to_chat_output() {
    let input = request(&[chat(1, 0, "Mail ann@example.com"), chat(2, 5, "Other")]);
    let found = run(&["--to", "chat", "--redact", "email", "--text", "mail"], input);
    let [line] = &found.lines()[..] else { panic!("{}", found.stderr) };
    let question = line["messages"][0]["content"].as_str().unwrap();
    assert!(question.starts_with("Mail ") && !question.contains("ann@"));
    assert!(found.stderr.contains("1 trace written; skipped 1 trace by the filters"));
}

#[test]
fn input_without_genai_spans_says_so_and_succeeds() {
    let metrics = r#"{"resourceMetrics":[]}"#;
    let found = run(&[], request(&[span(1, 0, &[("http.method", "GET")])]) + metrics);
    assert_eq!((found.code, found.stdout.len()), (0, 0));
    assert!(found.stderr.contains("no GenAI spans found among 1 span"), "{}", found.stderr);
    assert!(found.stderr.contains("1 trace without GenAI work, 1 metrics document"));
    for empty in ["", "\n\n", "{}", "[]", r#"{"data":[]}"#] {
        let found = run(&[], empty);
        assert!(found.code == 0 && found.stderr.contains("no GenAI spans"), "{empty}");
    }
}

#[test]
fn a_file_that_is_missing_or_in_no_known_format_is_an_error() {
    for name in ["Cargo.toml", "absent.json"] {
        let alone = run(&[name], "");
        assert!(alone.code == 4 && alone.stderr.starts_with(name), "{}", alone.stderr);
        let with_another = run(&[name, RECORDING], "");
        assert_eq!((with_another.code, with_another.lines().len()), (1, 1));
    }
    assert!(run(&[], r#"{"rows": [1]}"#).stderr.contains("no known format"));
    assert!(run(&[], b"PK\x03\x04").stderr.contains("zip archive"));
}

#[test]
fn a_folder_is_read_whole_and_its_other_files_are_named() {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("day")).unwrap();
    fs::write(folder.path().join("day/a"), request(&[chat(1, 0, "First")])).unwrap();
    fs::write(folder.path().join("b.txt"), request(&[chat(1, 5, "Second")])).unwrap();
    fs::write(folder.path().join(".hidden"), request(&[chat(2, 0, "Hidden")])).unwrap();
    fs::write(folder.path().join("notes.md"), "# Notes\n").unwrap();
    let found = run(&[folder.path().to_str().unwrap()], "");
    assert!(found.code == 0 && found.stderr.contains("notes.md"), "{}", found.stderr);
    assert_eq!(
        found.stdout,
        run(&[], request(&[chat(1, 0, "First"), chat(1, 5, "Second")])).stdout
    );
}

#[test]
fn the_output_file_is_whole_or_as_it_was_and_never_an_input() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("out.jsonl");
    let (out, expected) = (path.to_str().unwrap(), run(&[RECORDING], "").stdout);
    assert_eq!(run(&[RECORDING, "-o", out], "").stdout, b"");
    assert_eq!(fs::read(out).unwrap(), expected);

    assert_eq!(run(&["absent.json", "-o", out], "").code, 4);
    assert_eq!(run(&[out, "--to", "chat", "-o", out], "").code, 2);
    assert_eq!(run(&[folder.path().to_str().unwrap(), "-o", out], "").code, 2);
    if cfg!(target_os = "linux") {
        let stdin = fs::File::open(out).unwrap();
        let status =
            spanbridge().args(["convert", "-o", out]).stdin(stdin).output().unwrap().status;
        assert_eq!(status.code(), Some(2));
        assert_eq!(run(&[RECORDING, "-o", "/dev/full"], "").code, 4);
    }
    assert_eq!(fs::read(out).unwrap(), expected);
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    for trace in 1..100 {
        file.write_all(request(&[chat(trace, 0, &"long ".repeat(2000))]).as_bytes()).unwrap();
    }
    let mut command = spanbridge();
    command.arg("convert").arg(file.path()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    child.stdout.take().unwrap().read_exact(&mut [0; 10]).unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), &*output.stderr), (Some(0), &b""[..]));
}

#[test]
fn native_traces_come_back_from_otlp_in_order_whatever_their_ids() {
    let native = |text: &str, metadata: Value| {
        let content = json!([{"type": "input_text", "text": text}]);
        let item = json!({"type": "message", "id": "", "role": "user", "status": "completed", "content": content});
        format!("{}\n", json!({"items": [item], "metadata": metadata}))
    };
    let id = || json!({"trace_id": "7".repeat(32)});
    let mut input = [native("b", id()), native("a", id()), native("c", json!(null))].concat();
    input += &(native("c", json!(null)) + &request(&[chat(1, 9, "e"), chat(2, 0, "d")]));
    assert_eq!(questions(&traces(&input)), ["b", "a", "c", "c", "d", "e"]);
    for target in ["otlp-json", "otlp-proto"] {
        assert_eq!(traces(run(&["--to", target], &input).stdout), traces(&input), "{target}");
    }
}

#[test]
fn the_manual_lists_every_format() {
    let listed = String::from_utf8(spanbridge().arg("formats").output().unwrap().stdout).unwrap();
    let manual = fs::read_to_string("docs/formats.md").unwrap();
    let rows = listed.lines().skip(1).take_while(|line| !line.is_empty());
    let names: Vec<_> = rows.filter_map(|line| line.split_whitespace().next()).collect();
    assert!(names.contains(&"jaeger"));
    names.iter().for_each(|name| assert!(manual.contains(&format!("| `{name}`")), "{name}"));
}
