//! Every scope's happenings as one ordered stream, each scope's between its begin and its end.

use foldhash::HashMap;

use super::scope::{Caller, Placement};
use super::threads::Threads;
use super::transcript::{self, Happening, Step};

/// One event of the Trace.
pub(crate) struct Moment {
    pub scope: usize,
    /// Never earlier than that of the scope's moment before.
    pub time: u64,
    pub happening: Happening,
}

pub(super) fn tell(
    threads: &Threads<'_>,
    placement: &mut Placement,
) -> (Vec<Vec<Step>>, Vec<Moment>) {
    let (nodes, count) = (threads.outline.nodes, placement.scopes.len());
    let earliest = nodes.iter().map(|node| node.start).filter(|start| *start > 0).min();
    let mut starts = vec![earliest.unwrap_or(0); count];
    let mut called: HashMap<Caller, Vec<usize>> = HashMap::default();
    for (at, scope) in placement.scopes.iter().enumerate().skip(1) {
        starts[at] = starts[at].max(nodes[scope.opener].start);
        scope.caller.into_iter().for_each(|caller| called.entry(caller).or_default().push(at));
    }

    let (mut all_steps, mut contents) = (Vec::new(), Vec::<Vec<Moment>>::new());
    let mut counts = vec![0; nodes.len()];
    for scope in 0..count {
        let floor = starts[scope].max(starts[placement.scopes[scope].parent]);
        starts[scope] = floor;
        let (mut steps, timeline) = transcript::write(threads, placement, scope, &mut counts);
        let (mut moments, mut latest) = (Vec::with_capacity(timeline.len()), floor);
        for (time, happening) in timeline {
            latest = latest.max(time);
            if let Happening::Step(step) = happening {
                let step = &mut steps[step];
                let runs = step.runs.iter().map(|run| Caller::Tool(*run));
                let callers = runs.chain(step.request.map(Caller::Request));
                step.started =
                    callers.filter_map(|it| called.get(&it)).flatten().copied().collect();
                step.started.iter().for_each(|inner| starts[*inner] = starts[*inner].max(latest));
            }
            moments.push(Moment { scope, time: latest, happening });
        }
        for &at in &placement.scopes[scope].members {
            moments.extend(nodes[at].notes.iter().enumerate().map(|(number, note)| {
                let time = if note.time == 0 { nodes[at].end } else { note.time }.max(floor);
                Moment { scope, time, happening: Happening::Note(at, number) }
            }));
        }
        all_steps.push(steps);
        contents.push(moments);
    }

    let mut ends = starts.clone();
    for (at, scope) in placement.scopes.iter().enumerate().rev() {
        let members = scope.members.iter().map(|node| nodes[*node].end);
        ends[at] = members.chain(contents[at].iter().map(|it| it.time)).fold(ends[at], u64::max);
        ends[scope.parent] = ends[scope.parent].max(ends[at]);
    }
    let mut inner: Vec<usize> = (1..count).collect();
    inner.sort_by_key(|at| threads.outline.position[placement.scopes[*at].opener]);
    for at in inner {
        let begin = Moment { scope: at, time: starts[at], happening: Happening::Begin };
        contents[placement.scopes[at].parent].push(begin);
    }
    let mut in_order = |scope: usize| {
        let mut moments = std::mem::take(&mut contents[scope]);
        moments.sort_by_key(|moment| moment.time);
        moments.extend((scope > 0).then_some(Moment {
            scope,
            time: ends[scope],
            happening: Happening::End,
        }));
        moments.into_iter()
    };
    let (mut stream, mut stack) = (Vec::new(), vec![in_order(0)]);
    while let Some(rest) = stack.last_mut() {
        match rest.next() {
            Some(moment) => {
                stack.extend(
                    matches!(moment.happening, Happening::Begin).then(|| in_order(moment.scope)),
                );
                stream.push(moment);
            }
            None => drop(stack.pop()),
        }
    }
    (all_steps, stream)
}
