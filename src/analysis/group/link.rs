//! Finding the Traces that belong together, in time linear in their number.
//!
//! Traces are visited oldest first. Each offers its ending to later ones, and an ending can be taken
//! once: that keeps apart conversations that start alike, and those that branch.

use std::ops::RangeInclusive;

use foldhash::{HashMap, HashMapExt};

use super::fingerprint::{Fingerprint, Point, WINDOW};
use super::script::CallMark;

/// How many open endings with one key are compared, latest first.
const CANDIDATES: usize = 128;

/// The positions of each conversation's Traces, oldest first; conversations by first appearance.
pub(crate) fn link(prints: &[&Fingerprint]) -> Vec<Vec<usize>> {
    let in_order = |key: fn(&Fingerprint) -> (Option<i64>, usize)| {
        let mut order: Vec<usize> = (0..prints.len()).collect();
        order.sort_by_key(|at| key(prints[*at]));
        Linker::new(prints, &order).groups()
    };
    let as_given = in_order(|print| (print.start, print.start.map_or(0, |_| print.depth)));
    if prints.iter().all(|print| print.start.is_some()) {
        return as_given;
    }
    // Without times the order given is the best guess, unless growing histories explain more.
    let by_depth = in_order(|print| (print.start, print.depth));
    if by_depth.len() < as_given.len() { by_depth } else { as_given }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum LinkKey<'a> {
    Id(u64),
    Whole(u64),
    Texts(&'a [u64]),
    /// A call's id, or what it asks for.
    Call(u64),
    /// The first question or the last answer, by which a sub-agent is known.
    Opening(u64),
    Response(u64),
}

struct LinkNode<'a> {
    print: &'a Fingerprint,
    position: usize,
    /// An older node of the same conversation, or itself.
    parent: usize,
    /// Whether it or a predecessor has a conversation or session id.
    identified: bool,
    continued: bool,
}

struct Linker<'a> {
    nodes: Vec<LinkNode<'a>>,
    offers: HashMap<LinkKey<'a>, Vec<usize>>,
    /// The tools that ran, by each argument and result.
    runs: HashMap<u64, Vec<(usize, RangeInclusive<i64>)>>,
}

impl<'a> Linker<'a> {
    fn new(prints: &[&'a Fingerprint], order: &[usize]) -> Self {
        let mut linker = Self { nodes: Vec::new(), offers: HashMap::new(), runs: HashMap::new() };
        for (at, position) in order.iter().copied().enumerate() {
            let print = prints[position];
            let identified = !print.ids.is_empty();
            linker.nodes.push(LinkNode {
                print,
                position,
                parent: at,
                identified,
                continued: false,
            });
            // A sub-agent's ids are its own, and may be those of its work for other callers too.
            if let Some(caller) = linker.caller(print) {
                linker.join(caller, at);
                linker.offer(at, &[]);
            } else {
                linker.attach(at);
                linker.offer(at, &print.ids);
            }
        }
        linker
    }

    fn attach(&mut self, at: usize) {
        let print = self.nodes[at].print;
        let latest_with = |id: &u64| self.offers.get(&LinkKey::Id(*id))?.last().copied();
        let mut earlier: Vec<usize> = print.ids.iter().filter_map(latest_with).collect();
        let response =
            print.previous_response.and_then(|id| self.offers.get(&LinkKey::Response(id)));
        earlier.extend(response.and_then(|responses| responses.last()));
        if earlier.is_empty() {
            earlier.extend(print.resumes.iter().find_map(|point| self.predecessor(print, point)));
        }
        for before in earlier {
            self.join(before, at);
            self.nodes[at].identified |= self.nodes[before].identified;
            // A failed request or a lone tool span leaves the ending open for what comes next.
            self.nodes[before].continued |= print.ending.is_some();
            for task in &print.tasks {
                if let Some(sub_agent) = task.iter().find_map(|text| self.sub_agent(*text, before))
                {
                    self.join(sub_agent, at);
                }
            }
        }
    }

    fn offer(&mut self, at: usize, ids: &[u64]) {
        let print = self.nodes[at].print;
        let mut keys: Vec<_> = ids.iter().map(|id| LinkKey::Id(*id)).collect();
        keys.extend(print.response.map(LinkKey::Response));
        keys.extend(print.opening.into_iter().chain(print.answer()).map(LinkKey::Opening));
        if let Some(ending) = &print.ending {
            keys.push(LinkKey::Whole(ending.whole));
            keys.extend(text_keys(ending).chain(ending.calls.iter().flat_map(call_keys)));
        }
        for key in keys {
            self.offers.entry(key).or_default().push(at);
        }
        for (texts, start, end) in &print.runs {
            texts
                .iter()
                .for_each(|text| self.runs.entry(*text).or_default().push((at, *start..=*end)));
        }
    }

    /// The Trace with a tool that was running when this one began, and has its question or answer.
    fn caller(&mut self, print: &Fingerprint) -> Option<usize> {
        let start = print.start?;
        print.opening.into_iter().chain(print.answer()).find_map(|text| {
            let runs = self.runs.get_mut(&text)?;
            runs.retain(|(_, time)| *time.end() >= start);
            runs.iter().find(|(_, time)| time.contains(&start)).map(|run| run.0)
        })
    }

    /// The open ending that fits `point` best; of equals, the latest.
    fn predecessor(&mut self, print: &Fingerprint, point: &'a Point) -> Option<usize> {
        let keys = [LinkKey::Whole(point.whole)]
            .into_iter()
            .chain(point.calls.iter().take(1).flat_map(call_keys))
            .chain(text_keys(point).last())
            .chain(text_keys(point).next().filter(|_| point.distinctive));
        let mut best = None;
        for key in keys {
            let Some(open) = self.offers.get_mut(&key) else { continue };
            let (mut place, mut compared) = (open.len(), 0);
            while place > 0 && compared < CANDIDATES {
                place -= 1;
                let node = &self.nodes[open[place]];
                if node.continued {
                    open.remove(place);
                    continue;
                }
                compared += 1;
                let strangers = (node.identified && !print.ids.is_empty())
                    || node.print.user.zip(print.user).is_some_and(|(a, b)| a != b);
                let ending = node.print.ending.as_ref().filter(|_| !strangers);
                let Some(ending) = ending else { continue };
                let found = fit(ending, point).map(|fit| (fit, open[place]));
                if found.is_some() && ending.whole == point.whole {
                    return Some(open[place]);
                }
                best = best.max(found);
            }
        }
        best.map(|(_, at)| at)
    }

    /// A conversation of its own that began after `caller`, and was asked or answered `text`.
    fn sub_agent(&mut self, text: u64, caller: usize) -> Option<usize> {
        let offered = self.offers.get(&LinkKey::Opening(text))?.iter().rev().take(CANDIDATES);
        let since: Vec<usize> = offered.copied().take_while(|at| *at > caller).collect();
        since.into_iter().find(|at| self.root(*at) > caller && !self.nodes[*at].identified)
    }

    /// The oldest node of a conversation.
    fn root(&mut self, mut at: usize) -> usize {
        while self.nodes[at].parent != at {
            self.nodes[at].parent = self.nodes[self.nodes[at].parent].parent;
            at = self.nodes[at].parent;
        }
        at
    }

    fn join(&mut self, a: usize, b: usize) {
        let (a, b) = (self.root(a), self.root(b));
        self.nodes[a.max(b)].parent = a.min(b);
    }

    fn groups(mut self) -> Vec<Vec<usize>> {
        let mut groups = vec![Vec::new(); self.nodes.len()];
        for at in 0..self.nodes.len() {
            groups[self.root(at)].push(self.nodes[at].position);
        }
        groups.retain(|group| !group.is_empty());
        groups.sort_by_cached_key(|group| group.iter().min().copied());
        groups
    }
}

/// The last 1, 2, 4... messages, so that a history of any length finds a key that says much.
fn text_keys(point: &Point) -> impl Iterator<Item = LinkKey<'_>> {
    (0..=WINDOW.ilog2()).filter_map(|power| point.texts.get(..1 << power)).map(LinkKey::Texts)
}

fn call_keys<'a>(call: &CallMark) -> impl Iterator<Item = LinkKey<'a>> + use<'a> {
    [call.id].into_iter().chain(call.arguments.or(call.name)).map(LinkKey::Call)
}

/// How well a history that stops at `point` continues `ending`; `None` when it does not.
fn fit(ending: &Point, point: &Point) -> Option<impl Ord + Copy + use<>> {
    let among =
        |calls: &[CallMark], call| calls.iter().filter_map(|other| other.likeness(call)).max();
    let same_call = match (ending.calls.first(), point.calls.first()) {
        // A tool's own trace, or a request that holds only results, may answer any waiting call.
        (Some(_), Some(call)) if point.texts.is_empty() && ending.waiting => {
            Some(among(&ending.calls, *call)?)
        }
        (Some(last), Some(_)) => Some(among(&point.calls, *last)?),
        _ => None,
    };
    let texts = point.texts.get(usize::from(point.answered && !ending.answered)..)?;
    let same_texts = ending.texts.iter().zip(texts).take_while(|(a, b)| a == b).count();
    let agrees = match (ending.answered, point.answered) {
        (true, true) => same_texts == texts.len(),
        (true, false) => false,
        (false, _) => same_call.is_some() && same_texts == ending.texts.len().min(texts.len()),
    };
    // Applications rewrite and summarise what the user said, but not what the model did.
    let recognised = ending.answered && point.distinctive && same_texts > 0;
    let same_size = (ending.texts.len() == texts.len(), ending.calls.len() == point.calls.len());
    (agrees || recognised).then_some((agrees, same_size.0, same_call, same_size.1))
}
