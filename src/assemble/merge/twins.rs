//! Spans that record the same call without one being inside the other.

use std::collections::VecDeque;

use foldhash::HashMap;

use crate::assemble::forest::Forest;
use crate::assemble::thresholds::MOST_AUTHORS;
use crate::conversation::CLOCK_SLACK;
use crate::observation::Observation;

/// How to find and join the twins among spans of one kind.
pub(super) struct Twins {
    /// Hashes of which twins share at least one. The first is an id, which holds at any distance.
    pub signs: fn(&Observation) -> [Option<u64>; 4],
    pub are_twins: fn(&Observation, &Observation) -> bool,
    pub merge: fn(&mut Forest, usize, usize),
}

impl Twins {
    /// Leaves the survivors in `nodes`, by start.
    pub fn merge_among(&self, forest: &mut Forest, nodes: &mut Vec<usize>) {
        nodes.sort_unstable_by_key(|at| (forest.nodes[*at].start, *at));
        let mut kept: Vec<usize> = Vec::with_capacity(nodes.len());
        let mut by_id: HashMap<u64, usize> = HashMap::default();
        // Places in `kept`, by sign and author. Those that have a twin already come last.
        let mut by_sign: HashMap<u64, Vec<(u64, VecDeque<usize>)>> = HashMap::default();
        let has_authors =
            nodes.iter().any(|at| forest.nodes[*at].author != forest.nodes[nodes[0]].author);
        for &at in nodes.iter() {
            let (node, [id, signs @ ..]) = (&forest.nodes[at], (self.signs)(&forest.nodes[at]));
            let is_twin = |place: &usize| (self.are_twins)(&forest.nodes[kept[*place]], node);
            let is_over = |place: &usize| {
                forest.nodes[kept[*place]].end.saturating_add(CLOCK_SLACK) < node.start
            };
            let signs = signs.into_iter().flatten().filter(|_| has_authors);
            let by_signs = || {
                signs.clone().find_map(|sign| {
                    let mut others =
                        by_sign.get_mut(&sign)?.iter_mut().filter(|it| it.0 != node.author);
                    others.find_map(|(_, places)| {
                        // The last one stays, for a span that only reports its usage afterwards.
                        while places.len() > 1 && is_over(&places[0]) {
                            places.pop_front();
                        }
                        let place = places.remove(places.iter().position(is_twin)?)?;
                        places.push_back(place);
                        Some(place)
                    })
                })
            };
            match id.and_then(|id| by_id.get(&id).copied()).filter(is_twin).or_else(by_signs) {
                Some(place) if forest.nodes[kept[place]].from_logs && !node.from_logs => {
                    (self.merge)(forest, at, std::mem::replace(&mut kept[place], at))
                }
                Some(place) => (self.merge)(forest, kept[place], at),
                None => {
                    by_id.extend(id.map(|id| (id, kept.len())));
                    for sign in signs {
                        let authors = by_sign.entry(sign).or_default();
                        match authors.iter_mut().rfind(|it| it.0 == node.author) {
                            Some((_, places)) => places.push_back(kept.len()),
                            None => authors.push((node.author, [kept.len()].into())),
                        }
                        authors.drain(..authors.len().saturating_sub(MOST_AUTHORS));
                    }
                    kept.push(at);
                }
            }
        }
        *nodes = kept;
    }
}
