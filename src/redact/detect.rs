//! Finding sensitive text in one decoded string.
//!
//! A pattern finds candidates and a check rules out look-alikes, so that ordinary text stays.

use std::net::IpAddr;
use std::ops::Range;
use std::sync::LazyLock;

use regex::Regex;

use super::Category;
use super::allow::built_in;
use super::secret_keys::{self, SECRET_NAMES};

pub(super) const SECRET: &str = "[REDACTED:secret]";

static MARKER: LazyLock<Regex> = LazyLock::new(|| built_in(r"\[REDACTED(?::[a-z]+)?\]"));

/// Whether the candidate at this place in the text is the real thing.
type Check = fn(&str, Range<usize>) -> bool;

#[derive(Clone, Debug)]
struct Rule {
    /// Only the group `secret` is replaced, where there is one.
    regex: Regex,
    check: Check,
    marker: &'static str,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Detectors {
    categories: Vec<Category>,
    rules: Vec<Rule>,
}

impl Detectors {
    pub fn add_category(&mut self, category: Category) {
        if !self.categories.contains(&category) {
            self.categories.push(category);
            self.rules.extend(rules(category));
        }
    }

    pub fn add_custom(&mut self, regex: Regex) {
        self.rules.push(Rule { regex, check: |_, _| true, marker: "[REDACTED:custom]" });
    }

    pub fn finds_secrets(&self) -> bool {
        self.categories.contains(&Category::Secrets)
    }

    /// Whether the key says that this value is a credential, whatever it looks like.
    pub fn is_credential(&self, key: &str, value: &str) -> bool {
        // A bare `token` is as often a piece of a model's output.
        let token = || {
            let end = key.as_bytes().last_chunk::<5>();
            end.is_some_and(|end| end.eq_ignore_ascii_case(b"token")) && looks_generated(value)
        };
        self.finds_secrets() && !is_blank(value) && (secret_keys::is_secret_key(key) || token())
    }

    /// The text with markers in place of what was found; `None` when nothing was.
    pub fn replace(&self, text: &str) -> Option<String> {
        let mut found = Vec::new();
        for rule in self.rules.iter().filter(|rule| rule.regex.is_match(text)) {
            let candidates = rule.regex.captures_iter(text);
            let places = candidates.filter_map(|all| all.name("secret").or(all.get(0)));
            let real = places.filter(|at| !at.is_empty() && (rule.check)(text, at.range()));
            found.extend(real.map(|at| (at.range(), Some(rule.marker))));
        }
        if self.finds_secrets() {
            let nested = secret_keys::printed_secrets(text).into_iter();
            found.extend(
                nested.filter(|at| !is_blank(&text[at.clone()])).map(|at| (at, Some(SECRET))),
            );
        }
        if found.is_empty() {
            return None;
        }
        // An earlier marker covers what is found inside it, which makes a second pass harmless.
        found.extend(MARKER.find_iter(text).map(|at| (at.range(), None)));
        found.sort_by_key(|(at, marker)| (at.start, std::cmp::Reverse(at.end), *marker));
        let (mut out, mut copied) = (String::with_capacity(text.len()), 0);
        for (mut at, marker) in found {
            // In text that holds escapes, the `n` of `\n` belongs to the backslash.
            at.start += usize::from(at.len() > 1 && ends_in_escape(text, at.start + 1));
            if at.start >= copied {
                out.push_str(&text[copied..at.start]);
                out.push_str(marker.unwrap_or(&text[at.clone()]));
            }
            copied = copied.max(at.end);
        }
        out.push_str(&text[copied..]);
        Some(out)
    }
}

fn rules(category: Category) -> Vec<Rule> {
    let rule =
        |marker, pattern: &str, check: Check| Rule { regex: built_in(pattern), check, marker };
    let only = |marker, pattern: &str, check: Check| vec![rule(marker, pattern, check)];
    match category {
        Category::Secrets => {
            let secret = |pattern: &str, check: Check| rule(SECRET, pattern, check);
            let named = |rest: &str| format!("{SECRET_NAMES}{rest}");
            let filled: Check = |text, at| !is_blank(&text[at]);
            let generated: Check = |text, at| looks_generated(&text[at]);
            vec![
                secret(VENDOR_KEYS, starts_word),
                secret("(?:sk|pplx|tvly|xai|nvapi|pcsk|lsv2)[-_][A-Za-z0-9_-]{12,}", is_no_slug),
                secret(PRIVATE_KEY, filled),
                secret("(?:[Bb]earer|BEARER) +(?<secret>[A-Za-z0-9._~+/=-]{8,})", generated),
                secret(BASIC_AUTH, filled),
                secret(r#"://[^\s/:@"'\\]*:(?<secret>[^\s/@"'\\]+)@"#, filled),
                secret(
                    r#"[?&](?i-u:key|sig|signature|x-amz-signature)=(?<secret>[^\s&"'\\]+)"#,
                    generated,
                ),
                secret(&named(r#"\\*["']? ?[:=] ?\\*"(?<secret>[^"\\\n]+)"#), filled),
                secret(&named(r#"\\*["']? ?[:=] ?\\*'(?<secret>[^'"\\\n]+)"#), filled),
                secret(&named(r#"=(?<secret>[^\s&;,"'\\)=]+=*)"#), filled),
                secret(&named(r#"(?:: ?| = | is )(?<secret>[^\s,"'\\]+)"#), generated),
                secret(
                    r#"(?i-u:token)\\*["']? ?[:=] ?\\*["']?(?<secret>[A-Za-z0-9._~+/=-]{16,})"#,
                    generated,
                ),
                secret(&OPTION.replace("NAMES", SECRET_NAMES), filled),
                secret(&HEADER.replace("NAMES", SECRET_NAMES), filled),
                secret(&PAIR.replace("NAMES", SECRET_NAMES), filled),
                secret(CURL_LOGIN, filled),
            ]
        }
        Category::Email => only("[REDACTED:email]", EMAIL, is_no_image_name),
        Category::Phone => only("[REDACTED:phone]", PHONE, is_phone),
        Category::Card => only("[REDACTED:card]", CARD, is_card),
        Category::Iban => only("[REDACTED:iban]", IBAN, is_iban),
        Category::Ssn => only("[REDACTED:ssn]", "[0-8][0-9]{2}-[0-9]{2}-[0-9]{4}", stands_alone),
        Category::Ip => only("[REDACTED:ip]", IP, is_address),
    }
}

const VENDOR_KEYS: &str = r"(?x-u)
      (?:AKIA|ASIA)[A-Z0-9]{16}                        # AWS
    | AIza[\w-]{30,} | ya29\.[\w-]{20,}                # Google
    | gh[pousr]_[A-Za-z0-9]{20,} | github_pat_\w{20,}  # GitHub
    | glpat-[\w-]{20,}                                 # GitLab
    | xox[abeprs]-[A-Za-z0-9-]{10,}                    # Slack
    | hooks\.slack\.com/services/[\w/]{20,}
    | (?:rk_live|rk_test|whsec)_[A-Za-z0-9]{16,}       # Stripe
    | (?:hf|gsk|npm|r8)_[A-Za-z0-9]{30,}               # Hugging Face, Groq, npm, Replicate
    | pypi-AgE[\w-]{30,} | dapi[0-9a-f]{32}            # PyPI, Databricks
    | SG\.[\w-]{16,}\.[\w-]{16,}                       # SendGrid
    | eyJ[\w-]{8,}\.[\w-]{8,}\.[\w-]*                  # JSON Web Token
";
/// Without its last line, the key is whatever base64 follows. The search for that line ends at the
/// next five dashes, or a text of first lines would take square time.
const PRIVATE_KEY: &str = r#"-----BEGIN [A-Z ]*PRIVATE KEY[A-Z ]*-----(?:(?:-{0,4}[^"-])*-----END [A-Z ]*-----|(?:(?:\s|\\+[rn])*[A-Za-z0-9+/=]{16,})*)"#;
/// `--api-key VALUE` on a command line.
const OPTION: &str =
    r#"(?:^|[\s"'])--?[A-Za-z-]*(?:NAMES|token) +\\*["']?(?<secret>[^\s"'\\<$-][^\s"'\\]*)"#;
/// A header as curl takes it or HTTP sends it. With a scheme, `Authorization` has rules of its own.
const HEADER: &str = r#"(?m)(?:^|["']|\\n)(?:(?i-u:cookie)|(?i-u:x|set|api)-[A-Za-z-]*?(?:NAMES|(?i-u:key|token))): ?(?<secret>[^\s"'\\][^\r\n"'\\]*)"#;
/// `{'name': 'DB_PASSWORD', 'value': '...'}`, `('authorization', '...')` and `'--api-key', '...'`.
const PAIR: &str = r#"(?:["'](?i-u:name|key)\\*["']: ?\\*["'][A-Za-z0-9_.-]*NAMES\\*["'], ?\\*["'](?i-u:value)\\*["']:|(?:(?:[\[(]|[\])], ?)[\[(]b?\\*["']|["']-)[A-Za-z0-9_.-]*NAMES\\*["'],) ?b?\\*["'](?<secret>[^"'\\\n-][^"'\\\n]*)"#;
const CURL_LOGIN: &str =
    r#" (?:-u|--user) +\\*["']?[^\s:"'\\]*[^\s:"'\\0-9][0-9]*:(?<secret>[^\s"'\\]+)"#;
const BASIC_AUTH: &str =
    r#"(?i-u:authorization)[\\"':= ]+(?i-u:basic|token) (?<secret>[A-Za-z0-9._~+/=-]+)"#;
const EMAIL: &str =
    r"[A-Za-z0-9À-ɏ_][A-Za-z0-9À-ɏ._+-]*(?:@|%40)(?:[A-Za-z0-9À-ɏ-]+\.)+[A-Za-z]{2,}";
const PHONE: &str = r"(?x-u)
      \+[1-9]\d{0,2} (?:[\ .-]?\(\d{1,4}\))? (?:[\ .-]?\d){6,12}
    | (?:1[.-])? (?:\(\d{3}\)\ ?|\d{3}[.-]) \d{3}[.-]\d{4}
";
const CARD: &str = r"(?x-u) [2-6]\d{3} (?: \d{9,15} | (?:[\ -]\d{4}){3} | [\ -]\d{6}[\ -]\d{4,5} )";
const IBAN: &str = r"(?-u)[A-Z]{2}\d{2}(?:[A-Z0-9]{11,30}|(?: [A-Z0-9]{4}){2,7}(?: \d{1,3})?)";
const IP: &str = r"(?x-u)
      \d{1,3}(?:\.\d{1,3}){3}
    | [[:xdigit:]]{4} (?: ::?[[:xdigit:]]{1,4} ){2,7} | [fF][[:xdigit:]]{3}::[[:xdigit:]]{1,4}
";

/// A value that says there is no credential, or a marker that already took its place.
fn is_blank(value: &str) -> bool {
    matches!(value, "" | "None" | "null" | "true" | "false" | "True" | "False" | SECRET)
        || value == super::WITHHELD
}

/// One long word, or one that mixes letters and digits, as no word of a sentence does.
fn looks_generated(word: &str) -> bool {
    let has = |class: fn(&u8) -> bool| word.as_bytes().iter().any(class);
    !word.contains(' ')
        && has(u8::is_ascii_alphabetic)
        && (word.len() >= 20 || word.len() >= 7 && has(u8::is_ascii_digit))
}

/// Whether the bytes before `end` are `\n`, `\r` or `\t`, spelled out.
fn ends_in_escape(text: &str, end: usize) -> bool {
    matches!(text.as_bytes()[..end], [.., b'\\', b'n' | b'r' | b't'])
}

fn starts_word(text: &str, at: Range<usize>) -> bool {
    match text.as_bytes()[..at.start] {
        [.., b'%', _, _] | [.., b'\\', b'u', _, _, _, _] | [] => true,
        [.., before] => !before.is_ascii_alphanumeric() || ends_in_escape(text, at.start),
    }
}

/// Whether the candidate is not a piece of a longer number, version or id.
fn stands_alone(text: &str, at: Range<usize>) -> bool {
    let joined = |near: Option<&u8>, far: Option<&u8>| {
        matches!(near, Some(b'.' | b'-' | b'_')) && far.is_some_and(u8::is_ascii_digit)
    };
    let (mut before, after) =
        (text.as_bytes()[..at.start].iter().rev(), &text.as_bytes()[at.end..]);
    !joined(before.next(), before.next())
        && !joined(after.first(), after.get(1))
        && !after.first().is_some_and(u8::is_ascii_alphanumeric)
        && starts_word(text, at)
}

/// `sk-hynix-posts-record-profit` is a headline, and `risk-based-validation` holds no key.
fn is_no_slug(text: &str, at: Range<usize>) -> bool {
    let mut words = text[at.clone()].split(['-', '_']).skip(1);
    let issued = |word: &str| ["proj", "ant", "live", "test", "svcacct", "lf"].contains(&word);
    let capitals = |word: &str| word.len() >= 12 && word.contains(char::is_uppercase);
    starts_word(text, at)
        && (words.clone().next().is_some_and(issued)
            || words.any(|word| looks_generated(word) || capitals(word)))
}

/// `logo@2x.png`
fn is_no_image_name(text: &str, at: Range<usize>) -> bool {
    let ending = text[at].rsplit('.').next().unwrap_or_default();
    !["png", "jpg", "jpeg", "gif", "svg", "webp"].contains(&ending)
}

fn digits(text: &str) -> impl DoubleEndedIterator<Item = u32> {
    text.chars().filter_map(|character| character.to_digit(10))
}

fn is_phone(text: &str, at: Range<usize>) -> bool {
    let number = &text[at.clone()];
    let is_decimal = number.matches('.').count() == 1 && !number.contains([' ', '-']);
    digits(number).count() >= 9 && !is_decimal && stands_alone(text, at)
}

fn is_card(text: &str, at: Range<usize>) -> bool {
    let luhn = |(place, digit): (usize, u32)| match place % 2 {
        0 => digit,
        _ => digit * 2 % 10 + digit / 5,
    };
    let sum: u32 = digits(&text[at.clone()]).rev().enumerate().map(luhn).sum();
    sum.is_multiple_of(10) && stands_alone(text, at)
}

fn is_iban(text: &str, at: Range<usize>) -> bool {
    let (country, account) = text[at.clone()].split_at(4);
    let values = account.chars().chain(country.chars()).filter_map(|symbol| symbol.to_digit(36));
    let remainder =
        values.fold(0, |sum, value| (sum * if value < 10 { 10 } else { 100 } + value) % 97);
    remainder == 1 && stands_alone(text, at)
}

fn is_address(text: &str, at: Range<usize>) -> bool {
    let address = text[at.clone()].parse::<IpAddr>();
    address.is_ok_and(|address| !address.is_loopback() && !address.is_unspecified())
        && stands_alone(text, at)
}
