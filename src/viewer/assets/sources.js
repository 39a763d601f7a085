// The OpenTelemetry spans that a run was made from, as a tree, each with what it became and why.

import { fields } from "./content.js";
import { el, fold } from "./dom.js";
import { counted, duration, textOf } from "./format.js";
import { diagnostics, evidence, flatten } from "./outline.js";
import { extent, indented, label, track, work } from "./timeline.js";

/**
 * @typedef {object} SourceNode
 * @property {Fields} record
 * @property {import("./timeline.js").Kind} kind
 * @property {string} reason
 * @property {number} [start]
 * @property {number} [seconds]
 * @property {SourceNode[]} children
 */

/**
 * @param {Trace} trace
 * @param {Step[]} top
 */
export function sources(trace, top) {
  const nodes = collect(trace, top);
  if (nodes.size === 0) return [el("p", "notice", "This run keeps no source spans.")];
  const whole = extent([...nodes.values()]);
  const notes = Map.groupBy(diagnostics(trace), (entry) => entry.span_id);
  return flatten(nest(nodes)).map(({ step: node, depth }) => {
    const { record, kind, reason } = node;
    const failed = record.status === "error";
    const found = notes.get(record.span_id) ?? [];
    const codes = [...new Set(found.map((entry) => textOf(entry.code)))];
    const summary = [
      label(kind, textOf(record.name), failed),
      el("span", "time", duration(node.seconds)),
      track(node, whole, failed),
      el(
        "span",
        "reason",
        el("span", { class: "preview", title: reason }, reason),
        codes.map((code) => el("span", "badge warned", code)),
      ),
    ];
    const { attributes, ...rest } = record;
    const row = fold(`source is-${kind}`, summary, () => [
      fields([
        ["place", reason],
        ...found.map((entry) => /** @type {[string, unknown]} */ ([textOf(entry.code), entry.message])),
        ...Object.entries(rest),
        ...Object.entries(attributes ?? {}),
      ]),
    ]);
    return indented(row, depth);
  });
}

/**
 * Each span once, by its id.
 * @param {Trace} trace
 * @param {Step[]} top
 */
function collect(trace, top) {
  /** @type {Map<unknown, SourceNode>} */
  const nodes = new Map();
  /** @type {(list: unknown, kind: SourceNode["kind"], reason: string) => void} */
  const add = (list, kind, reason) => {
    for (const record of Array.isArray(list) ? list : []) {
      if (typeof record?.span_id !== "string" || nodes.has(record.span_id)) continue;
      const [start, end] = [record.start_time_unix_nano, record.end_time_unix_nano].map((time) => time / 1e6 || NaN);
      const times = { start: start || undefined, seconds: end >= start ? (end - start) / 1000 : undefined };
      nodes.set(record.span_id, { record, kind, reason, ...times, children: [] });
    }
  };
  add(trace.metadata?.extra?.agent_spans, "agent", "The main agent");
  /** @type {Map<Step, string>} */
  const places = new Map();
  for (const { step } of flatten(top)) {
    const { event } = step;
    const place = places.get(step) ?? "the main conversation";
    const own = event.type === "span_begin" && scope(event);
    for (const child of step.children) places.set(child, own || place);
    const records = event.metadata?.spans;
    const shared = Array.isArray(records) && records.length > 1 && `; one of ${counted(records.length, "span")} for it`;
    const what = own ? own[0].toUpperCase() + own.slice(1) : `${meaning(event)} in ${place}`;
    add(records, work(event)?.kind ?? "span", what + (shared || ""));
  }
  add(trace.metadata?.extra?.spans, "span", "No call or agent of its own; kept as it is");
  return nodes;
}

/**
 * What a sub-agent or side call is called, with the evidence that made it one.
 * @param {SpanBegin} begin
 */
function scope(begin) {
  const role = begin.span_type === "agent" ? "sub-agent" : begin.span_type === "side_call" && "side call";
  const title = begin.name === begin.span_type ? `a ${role}` : `${role} ${begin.name}`;
  return role && [title, evidence(begin)].filter(Boolean).join(": ");
}

/** @param {TraceEvent} event */
function meaning(event) {
  if (event.type === "model_call_event") return event.metadata?.aggregate ? "An agent's totals" : "Model call";
  if (event.type === "function_call_event") return event.metadata?.handoff ? "Handoff" : "Tool call";
  if (event.type === "span_begin") return `Other work (${event.span_type ?? "a grouping"})`;
  return event.type === "message_event" ? "Message" : "Event";
}

/**
 * The roots, in order of start. A span that is its own ancestor becomes one.
 * @param {Map<unknown, SourceNode>} nodes
 */
function nest(nodes) {
  const inOrder = [...nodes.values()].sort((a, b) => (a.start ?? 0) - (b.start ?? 0));
  /** @type {Map<SourceNode, SourceNode | undefined>} */
  const parents = new Map(inOrder.map((node) => [node, nodes.get(node.record.parent_span_id)]));
  /** @type {Map<SourceNode, SourceNode>} */
  const firstClimb = new Map();
  for (const node of inOrder) {
    /** @type {SourceNode | undefined} */
    let above = node;
    for (; above && !firstClimb.has(above); above = parents.get(above)) firstClimb.set(above, node);
    if (above && firstClimb.get(above) === node) parents.set(above, undefined);
  }
  for (const node of inOrder) parents.get(node)?.children.push(node);
  return inOrder.filter((node) => !parents.get(node));
}
