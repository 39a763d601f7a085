//! Nesting from parent links. Spans, events and exported spans are all nested by this one walk.
//!
//! The links come from input, so they may form cycles and be of any depth. Nothing here recurses.

/// Where one member stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Nested {
    pub member: usize,
    /// `None` for a root, and for the member at which a cycle was cut.
    pub parent: Option<usize>,
    pub depth: usize,
}

/// Each of `members` once, before its children. Siblings keep their order in `members`.
///
/// Members are positions in `parents`, and a member's parent must be a member.
pub(crate) fn depth_first(
    members: impl Iterator<Item = usize> + Clone,
    parents: &[Option<usize>],
) -> Vec<Nested> {
    let (mut last_child, mut earlier_sibling) =
        (vec![None; parents.len()], vec![None; parents.len()]);
    for member in members.clone() {
        if let Some(parent) = parents[member] {
            earlier_sibling[member] = last_child[parent].replace(member);
        }
    }
    let (mut placed, mut climbed) = (vec![false; parents.len()], vec![false; parents.len()]);
    let (mut order, mut stack) = (Vec::with_capacity(parents.len()), Vec::new());
    let roots = members.clone().filter(|member| parents[*member].is_none());
    for mut root in roots.chain(members) {
        if placed[root] {
            continue;
        }
        // What no root reaches hangs under a cycle; climbing finds a member on it.
        while let Some(parent) = parents[root].filter(|_| !climbed[root]) {
            climbed[root] = true;
            root = parent;
        }
        stack.push(Nested { member: root, parent: None, depth: 0 });
        while let Some(nested) = stack.pop() {
            if std::mem::replace(&mut placed[nested.member], true) {
                continue;
            }
            let (parent, depth) = (Some(nested.member), nested.depth + 1);
            let children =
                std::iter::successors(last_child[nested.member], |it| earlier_sibling[*it]);
            stack.extend(children.map(|member| Nested { member, parent, depth }));
            order.push(nested);
        }
    }
    order
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn siblings_keep_their_order_and_a_cycle_is_cut_on_itself() {
        let parents = [Some(5), Some(3), Some(3), None, Some(5), Some(4)];
        let order = depth_first([0, 2, 1, 3, 4, 5].into_iter(), &parents);
        let places: Vec<_> = order.iter().map(|it| (it.member, it.parent, it.depth)).collect();
        let tree = [(3, None, 0), (2, Some(3), 1), (1, Some(3), 1)];
        let cycle = [(5, None, 0), (0, Some(5), 1), (4, Some(5), 1)];
        assert_eq!(places, [tree, cycle].concat());
    }
}
