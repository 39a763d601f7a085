//! What each category finds in one string.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};
use spanbridge::redact::{Category, Redactor};
use spanbridge::trace::{Message, Role, Trace};

fn everything() -> Redactor {
    Category::ALL.iter().copied().fold(Redactor::new(), Redactor::with_category)
}

/// Also checks that a second pass changes nothing.
fn redacted_by(redactor: &Redactor, text: &str) -> String {
    let mut trace = Trace::from_items(vec![Message::from_text("m", Role::User, text).into()]);
    redactor.redact_trace(&mut trace);
    let once = trace.clone();
    redactor.redact_trace(&mut trace);
    assert_eq!(trace, once, "a second pass changed {text:?}");
    trace.last_user_text().unwrap()
}

fn redacted(text: &str) -> String {
    static EVERYTHING: std::sync::LazyLock<Redactor> = std::sync::LazyLock::new(everything);
    redacted_by(&EVERYTHING, text)
}

#[test]
fn vendors_keys_are_found() {
    // Put together here, so that no scanner takes this file for a leak.
    let tail = "a1B2c3D4e5F6g7H8i9J0k1L2m3N4o5P6q7R8";
    let prefixes = [
        "sk-",
        "sk-proj-",
        "sk-ant-api03-",
        "sk_live_",
        "ghp_",
        "github_pat_",
        "AIza",
        "xoxb-",
        "hf_",
        "glpat-",
        "tvly-",
    ];
    let mut keys = prefixes.map(|prefix| format!("{prefix}{tail}")).to_vec();
    keys.push(format!("AKIA{}", tail[..16].to_uppercase()));
    keys.push(format!("eyJ{tail}.eyJ{tail}.{tail}"));
    keys.push(format!("-----BEGIN RSA {0} KEY-----\n{tail}\n-----END RSA {0} KEY-----", "PRIVATE"));
    for key in keys {
        assert_eq!(
            redacted(&format!("Use {key}, please")),
            "Use [REDACTED:secret], please",
            "{key}"
        );
        assert_eq!(redacted(&format!(r"('a\n{key}')")), r"('a\n[REDACTED:secret]')");
    }
}

#[test]
fn only_the_sensitive_part_of_a_text_goes() {
    for (before, sensitive, after, kind) in [
        ("Authorization: Bearer ", "abc123.def456", "", "secret"),
        ("authorization: Basic ", "dXNlcjpwdw==", "\n", "secret"),
        ("postgres://app:", "hunter", "@db/main", "secret"),
        ("https://host/v1?q=1&api_key=", "plain", "&n=2", "secret"),
        ("https://host/v1?key=", "f00dfeed99", "", "secret"),
        ("{'client_secret': '", "two words", "', 'n': 1}", "secret"),
        (r#"Sent {\"password\": \""#, "two words", r#"\"}"#, "secret"),
        ("export DB_PASSWORD=", "letmein", " && run", "secret"),
        ("My password is ", "hunter22", " now", "secret"),
        ("Write to <", "jürgen.o+x@mail.example.co.uk", ">.", "email"),
        (r"('Hi\n", "ada@example.com", "')", "email"),
        ("/users?id=", "ada%40example.com", "", "email"),
        ("\"Mail\n", "ada@example.com", "", "email"),
        ("Call ", "+41 44 668 18 00", ".", "phone"),
        ("Call ", "(415) 555-0132", " today", "phone"),
        ("Pay with ", "4111 1111 1111 1111", ".", "card"),
        ("Pay with ", "378282246310005", "", "card"),
        ("To ", "DE89 3704 0044 0532 0130 00", " please", "iban"),
        ("SSN ", "078-05-1120", "", "ssn"),
        ("From ", "203.0.113.7", ":443", "ip"),
        ("From ", "2001:db8::8a2e:370:7334", ".", "ip"),
    ] {
        let text = [before, sensitive, after].concat();
        assert_eq!(redacted(&text), format!("{before}[REDACTED:{kind}]{after}"));
    }
}

#[test]
fn ordinary_text_is_left_alone() {
    for text in [
        "https://news.example/us/elon-musk-reacts-as-a-rival-enters-the-race-101763420961637.html",
        "https://news.example/sk-hynix-posts-record-profit-in-2025-q3",
        "Implement risk-based-validation-for-every-task-1234567890abcdef",
        "The bearer of bad news forgot the password: it must be long. The secret is patience.",
        "max_tokens=1024, api_key=None, token: information",
        "logo@2x.png, react@18.2.0 and @handle",
        "Up +12.3456789012 to 0.4111111111111111 at 2026-09-21T14:13:20.000+01:00",
        "Order 4111111111111112 of 1790000000000, version 1.2.3.4.5, on 127.0.0.1",
        "std::fmt::Debug, dead::beef and 72aaafa8-0267-4d7d-8970-5f55e2c73cb0",
        r#"{ "password": {"type": "string"}, "token": "Hello", "n": 1.50, "s": "\u00e9\/" }"#,
    ] {
        assert_eq!(redacted(text), text);
    }
}

#[test]
fn json_stays_valid_at_any_depth_of_escaping() {
    let nest = |inner: Value| (0..5).fold(inner, |inner, _| json!({"body": inner.to_string()}));
    let given = json!({"to": "x\nada@example.com", "apiKey": "a \"b\"", "card": 4111111111111111u64, "bob@example.com": [1]});
    let mut value: Value = serde_json::from_str(&redacted(&nest(given).to_string())).unwrap();
    while let Some(body) = value["body"].as_str() {
        value = serde_json::from_str(body).unwrap();
    }
    let expected = json!({"to": "x\n[REDACTED:email]", "apiKey": "[REDACTED:secret]", "card": "[REDACTED:card]", "[REDACTED:email]": [1]});
    assert_eq!(value, expected);
}

#[test]
fn escapes_hide_nothing_and_the_rest_keeps_its_spelling() {
    let text = r#"{ "a": "ada\u0040example.com",  "b": "\u00e9", "n": 1.0 }"#;
    assert_eq!(redacted(text), r#"{ "a": "[REDACTED:email]",  "b": "\u00e9", "n": 1.0 }"#);
}

#[test]
fn json_that_was_cut_off_stays_cut_off() {
    assert_eq!(redacted(r#"[{"password": "hun"#), r#"[{"password": "[REDACTED:secret]"#);
    assert_eq!(redacted(r#"{"a": 1, "ada@example.com": "#), r#"{"a": 1, "[REDACTED:email]": "#);
}

#[test]
fn text_in_base64_is_searched_and_binary_data_is_not() {
    let url = |bytes: &[u8]| format!("data:x/y;base64,{}", BASE64_STANDARD.encode(bytes));
    assert_eq!(redacted(&url(b"To ada@example.com")), url(b"To [REDACTED:email]"));
    let image = url(b"\x89PNG\xff\xfe\xfd\xfca@b.co\xff\xfe\xfd\xfc");
    assert_eq!(redacted(&image), image);
}

#[test]
fn custom_patterns_replace_the_match_or_its_secret_group() {
    let redactor = Redactor::new().with_pattern("[A-Z]{4,}|x*").unwrap();
    let redactor = redactor.with_pattern(r"room (?<secret>\d+)").unwrap();
    assert_eq!(
        redacted_by(&redactor, "ACME in room 12"),
        "[REDACTED:custom] in room [REDACTED:custom]"
    );
    assert!(Redactor::new().with_pattern("(").unwrap_err().to_string().contains("unclosed group"));
}

#[test]
fn any_prefix_of_nested_json_is_handled() {
    let inner = json!({"é@example.com": ["東京 ada@example.com\n", 4111111111111111u64]});
    let text = json!([{"password": "é", "body": inner.to_string()}]).to_string();
    for end in (0..=text.len()).filter(|end| text.is_char_boundary(*end)) {
        assert!(!redacted(&text[..end]).contains("@example.com"), "{}", &text[..end]);
    }
}

#[test]
fn a_credential_is_found_by_its_place_however_it_is_written() {
    for (given, kept) in [
        (json!({"password": {"old": "planted", "new": ["planted", {"pin": 4417.5}]}}), "old"),
        (json!({"secrets": [{"type": "string", "value": "planted"}], "note": "kept"}), "kept"),
        (
            json!({"env": [{"value": "planted", "name": "GH_TOKEN"}, {"name": "A", "value": "kept"}]}),
            "kept",
        ),
        (json!({"ParameterKey": "DbPassword", "ParameterValue": "planted"}), "DbPassword"),
        (json!({"env.0.name": "PASSWD", "env.0.value": "planted", "env.1.value": "kept"}), "kept"),
        (json!({"db.credentials.user": "planted", "db.name": "kept"}), "kept"),
        (json!([["accept", "kept"], ["Authorization", "planted"]]), "kept"),
        (json!({"rawHeaders": ["Host", "kept", "X-Api-Key", "planted"]}), "kept"),
        (
            json!(["deploy", "--token", "planted", "--password", "--kept", "-u", "a:planted"]),
            "kept",
        ),
        (json!("deploy --api-key planted --region kept"), "kept"),
        (json!("curl -H 'X-Api-Key: planted' -u ada:planted kept"), "kept"),
        (json!("GET /kept\nCookie: a=planted; b=planted\nHost: kept"), "Host: kept"),
        (json!("{'password': {'old': 'planted', 'new': [\"it's planted\"]}, 'n': 'kept'}"), "kept"),
        (json!(r#"Sent {\"credentials\": {\"key\": \"planted\"}} and \"kept\""#), "kept"),
        (json!("[{'name': 'DB_PASSWORD', 'value': 'planted'}, 'kept']"), "kept"),
        (json!("[('host', 'kept'), ('authorization', 'planted')]"), "kept"),
        (json!("['deploy', '--api-key', 'planted', 'kept']"), "kept"),
    ] {
        let in_text = redacted(&given.as_str().map_or_else(|| given.to_string(), str::to_owned));
        let mut trace = Trace::default();
        trace.extra_mut().insert("given".into(), given.clone());
        everything().redact_trace(&mut trace);
        for left in [in_text, json!(trace).to_string()] {
            let is_gone = !left.contains("planted") && !left.contains("4417");
            assert!(is_gone && left.contains(kept), "{given} became {left}");
        }
    }
}

#[test]
fn what_only_describes_a_credential_is_left_alone() {
    for text in [
        r#"{"required": ["password", "user"], "columns": ["api_key", "owner"]}"#,
        r#"{"api_key": {"anyOf": [{"type": "string"}, {"type": "null"}], "title": "Key"}}"#,
        r#"{"credentials": {"type": "object", "properties": {"user": {"type": "string"}}}}"#,
        r#"{"name": "Reset my password", "value": "high", "tool.password.type": "string"}"#,
        "{'password': {'type': 'string', 'description': 'At least eight letters'}}",
        "Run it with --api-key <KEY>, --password $PASSWORD or --max-tokens 100",
        "docker run -u 1000:1000 app",
    ] {
        assert_eq!(redacted(text), text);
    }
}

/// In square time this would take hours.
#[test]
fn a_text_of_unfinished_secrets_takes_no_longer_than_another() {
    let header = format!("-----BEGIN {} KEY----- is the header. ", "PRIVATE");
    for (unit, finds) in [(&*header, 20_000), ("'password': {'a ", 1), ("cookie=[[[ ", 20_000)] {
        let left =
            redacted_by(&Redactor::new().with_category(Category::Secrets), &unit.repeat(20_000));
        assert!(left.matches("[REDACTED:secret]").count() >= finds, "{unit}");
    }
}
