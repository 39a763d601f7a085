//! What the benchmarks' workloads are made from.

use std::fs;
use std::path::{Path, PathBuf};

use regex::Regex;

/// The start of a trace, conversation or session id, after its key.
const ID: &str =
    r#"("traceId":"|(conversation|session)[._]id","value":\{"stringValue":")[^"]{0,8}"#;

/// The file of this name in the folder `SPANBRIDGE_LOAD`, if there is one.
pub fn given(name: &str) -> Option<PathBuf> {
    let path = Path::new(&std::env::var_os("SPANBRIDGE_LOAD")?).join(name);
    path.exists().then_some(path)
}

/// The OTLP/JSON lines of all the recordings among the fixtures, again and again as other traces of
/// other conversations.
pub fn copies_of_recordings(megabytes: usize) -> impl Iterator<Item = String> {
    let paths = fs::read_dir("tests/fixtures").unwrap().map(|entry| entry.unwrap().path());
    let mut paths: Vec<_> =
        paths.filter(|p| p.to_string_lossy().ends_with(".otlp.jsonl")).collect();
    paths.sort();
    let text: String = paths.iter().map(|path| fs::read_to_string(path).unwrap()).collect();
    let marked = Regex::new(ID).unwrap().replace_all(&text, "${1}\0").into_owned();
    let copies = (megabytes * 1_000_000).div_ceil(text.len());
    (0..copies).map(move |copy| marked.replace('\0', &format!("{copy:08x}")))
}
