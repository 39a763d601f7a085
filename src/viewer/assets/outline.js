// A Trace's events as a tree of steps.

import { instant, textOf } from "./format.js";

/**
 * The main agent's steps. A sub-agent goes under the call that ran it.
 * @param {Trace} trace
 */
export function outline(trace) {
  const events = eventsOf(trace).map(withEarlierCall);
  /** @type {Step[]} */
  const top = [];
  /** @type {Map<string | undefined, Step>} */
  const spans = new Map();
  /** @type {Map<string | undefined, Step>} */
  const callers = new Map();
  for (const event of events) {
    /** @type {Step} */
    const step = { event, children: [], start: instant(event.timestamp) };
    let parent = spans.get(event.span_id);
    if (event.type === "span_end") {
      if (parent?.start !== undefined && step.start !== undefined) parent.seconds = (step.start - parent.start) / 1000;
      continue;
    }
    if (event.type === "span_begin") {
      parent = callers.get(event.span_id) ?? spans.get(event.parent_span_id);
      spans.set(event.span_id, step);
    } else if (event.type === "function_call_event") {
      step.seconds = event.working_time;
      if (event.agent_span_id) callers.set(event.agent_span_id, step);
    } else if (event.type === "model_call_event") {
      step.seconds = event.total_time;
    }
    (parent?.children ?? top).push(step);
  }
  return top;
}

/**
 * Every step with its depth, each before its children.
 * @template {{children: Node[]}} Node
 * @param {Node[]} top
 */
export function flatten(top) {
  const all = [];
  const stack = top.map((step) => ({ step, depth: 0 })).reverse();
  for (let next; (next = stack.pop());) {
    all.push(next);
    for (const step of next.step.children.toReversed()) stack.push({ step, depth: next.depth + 1 });
  }
  return all;
}

/**
 * Why a step failed, if it did.
 * @param {TraceEvent} event
 */
export function failure(event) {
  if (event.type === "function_call_event")
    return event.error ?? (event.status === "incomplete" ? "Failed" : undefined);
  if (event.type === "model_call_event") return event.error;
  return event.type === "span_begin" ? event.metadata?.error : undefined;
}

/** @type {Map<unknown, string>} */
const EVIDENCE = new Map([
  ["option", "a setting names it"],
  ["marker", "its library marks it as one"],
  ["structure", "it runs under a tool call or another agent"],
  ["frame", "judged by the application's own input and output"],
  ["circumstance", "judged by its instructions, tools and time"],
]);

/**
 * Why a sub-agent, side call or message stands where it does, if the Trace says.
 * @param {TraceEvent} event
 */
export function evidence({ metadata }) {
  return EVIDENCE.get(metadata?.evidence) ?? textOf(metadata?.evidence);
}

/**
 * @param {Trace} trace
 * @returns {Fields[]}
 */
export function diagnostics({ metadata }) {
  const listed = metadata?.extra?.diagnostics;
  return Array.isArray(listed) ? listed.filter(Boolean) : [];
}

/**
 * A call that ran in an earlier Trace is recorded as a custom event.
 * @param {TraceEvent} event
 * @returns {TraceEvent}
 */
function withEarlierCall(event) {
  if (event.type !== "custom" || event.name !== "earlier_function_call") return event;
  const { call_id, function: name, arguments: given, result, status } = event.data;
  const call = { call_id: textOf(call_id), function: textOf(name), arguments: textOf(given), result: textOf(result) };
  return { ...event, ...call, type: "function_call_event", status: textOf(status) };
}

/**
 * Where only `items` holds the conversation, events made from them come first.
 * @param {Trace} trace
 */
function eventsOf({ items, events = [] }) {
  if (events.some((event) => event.type === "message_event")) return events;
  const recorded = new Set(events.map((event) => event.type === "function_call_event" && event.call_id));
  /** @type {TraceEvent[]} */
  const made = [];
  /** @type {Map<string, ToolCall[]>} */
  const unanswered = new Map();
  items.forEach((item, at) => {
    const id = `item_${at}`;
    if (item.type !== "function_call" && item.type !== "function_call_output") {
      made.push({ type: "message_event", id, item });
    } else if (!recorded.has(item.call_id)) {
      const waiting = unanswered.get(item.call_id) ?? [];
      /** @type {ToolCall} */
      const call = {
        type: "function_call_event",
        id,
        call_id: item.call_id,
        function: "",
        arguments: "",
        result: "",
        status: "in_progress",
      };
      if (item.type === "function_call") {
        Object.assign(
          call,
          { function: item.name, arguments: item.arguments },
          item.status === "incomplete" && { status: item.status },
        );
        unanswered.set(item.call_id, [...waiting, call]);
        made.push(call);
      } else {
        if (waiting.length === 0) made.push(call);
        const asked = waiting.shift() ?? call;
        asked.result = item.output;
        if (asked.status !== "incomplete") asked.status = item.status;
      }
    }
  });
  return made.concat(events);
}
