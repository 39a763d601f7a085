//! One trace's spans as a forest: each span once, parents before children, with no cycle.

use std::cmp::Ordering;

use foldhash::HashSet;

use super::{Span, SpanId};
use crate::hierarchy;

#[derive(Debug, Default)]
pub(crate) struct Tree<'a> {
    /// Depth first, with siblings in order of start.
    pub spans: Vec<Span<'a>>,
    /// For each span, the position of its parent, which is always lower.
    pub parents: Vec<Option<usize>>,
    /// Spans that were made roots to break a cycle.
    pub cycles: HashSet<SpanId>,
}

impl<'a> Tree<'a> {
    /// The result is the same for any order or repetition of `spans`.
    pub fn new(spans: Vec<Span<'a>>) -> Self {
        let mut by_id: Vec<usize> = (0..spans.len()).collect();
        by_id.sort_unstable_by(|a, b| {
            let (a, b) = (&spans[*a], &spans[*b]);
            a.span_id.cmp(&b.span_id).then_with(|| fuller(b, a))
        });
        by_id.dedup_by_key(|at| spans[*at].span_id);
        let find = |id| by_id.binary_search_by_key(&id, |at| spans[*at].span_id).ok();
        let parents: Vec<_> = spans.iter().map(|span| Some(by_id[find(span.parent?)?])).collect();

        let mut by_time = by_id;
        by_time.sort_by_key(|at| (spans[*at].start, spans[*at].end));

        let mut tree = Self::default();
        tree.spans.reserve_exact(by_time.len());
        tree.parents.reserve_exact(by_time.len());
        let mut positions = vec![0; spans.len()];
        let mut waiting: Vec<_> = spans.into_iter().map(Some).collect();
        for nested in hierarchy::depth_first(by_time.iter().copied(), &parents) {
            let Some(span) = waiting[nested.member].take() else { continue };
            if nested.parent != parents[nested.member] {
                tree.cycles.insert(span.span_id);
            }
            positions[nested.member] = tree.spans.len();
            tree.spans.push(span);
            tree.parents.push(nested.parent.map(|parent| positions[parent]));
        }
        tree
    }
}

/// A total order on copies of one span, in which the finished and fuller copy is greater.
fn fuller(a: &Span<'_>, b: &Span<'_>) -> Ordering {
    let size = |span: &Span<'_>| (span.end, span.attributes.0.len(), span.events.len());
    size(a).cmp(&size(b)).then_with(|| {
        if a == b { Ordering::Equal } else { format!("{a:?}").cmp(&format!("{b:?}")) }
    })
}
