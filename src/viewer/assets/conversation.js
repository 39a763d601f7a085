// A run as a conversation, with collapsible tool calls and sub-agents.

import {
  code,
  fields,
  formatted,
  isReasoning,
  itemContent,
  part,
  plainText,
  preview,
  spelledOut,
  section,
  text,
  toolOutput,
} from "./content.js";
import { button, el, fold, icon } from "./dom.js";
import { counted, dollars, duration, joined, labelled, number, textOf } from "./format.js";
import { evidence, failure } from "./outline.js";

/** Sub-agents and the calls that ran them start open down to this depth. */
const OPEN_DEPTH = 4;
/** This many custom events in a row are folded into one line. */
const MANY_EVENTS = 3;

/**
 * @typedef {object} View
 * @property {Map<string, boolean>} open what the reader opened or closed, by event id
 * @property {boolean | undefined} allOpen what they chose for all the others
 * @property {boolean} markdown whether replies are rendered
 * @property {(step: Step) => void} inspect
 */

/**
 * @param {Step[]} steps
 * @param {View} view
 * @returns {HTMLElement[]}
 */
export function conversation(steps, view, depth = 0) {
  return gathered(steps).flatMap((step) => {
    const { event } = step;
    const isAside = event.type === "custom" || (event.type === "span_begin" && event.span_type === "side_call");
    /** @type {(className: string, summary: import("./dom.js").Child[], body: () => import("./dom.js").Child[]) => HTMLElement} */
    const remembered = (className, summary, body) => {
      const byDefault = (view.allOpen ?? (step.children.length > 0 && !isAside)) && depth < OPEN_DEPTH;
      const details = fold(className, summary, body, view.open.get(event.id) ?? byDefault);
      details.addEventListener("toggle", () => view.open.set(event.id, details.open));
      return details;
    };
    const children = () => conversation(step.children, view, depth + 1);
    const time = el("span", "time", duration(step.seconds));
    const failed = failure(event) !== undefined && el("span", "badge failed", "failed");
    switch (event.type) {
      case "message_event":
        return event.item.type === "message" && ["system", "developer"].includes(event.item.role)
          ? remembered(
              "aside",
              [el("span", "label", event.item.role), preview(event.item.content)],
              () => itemContent(event.item).body,
            )
          : message(event.item, view.markdown, event.metadata);
      case "model_call_event":
        return modelCall(event, () => view.inspect(step));
      case "function_call_event":
        return remembered("tool", [...toolSummary(event), failed, time], () => toolBody(event, children()));
      case "span_begin": {
        const kind = event.span_type ?? "span";
        const summary = [
          icon(kind === "agent" ? "agent" : "span"),
          event.name !== "side_call" && el("strong", {}, event.name),
          el("span", { class: "preview", title: evidence(event) }, isAside ? sideCall(step) : kind),
        ];
        const { input, output, triggered, error } = event.metadata ?? {};
        const work = () => fields(Object.entries({ input, output, triggered, error }));
        const tripped = triggered === true && el("span", "badge failed", "triggered");
        return remembered(isAside ? "span side-call" : "span", [...summary, tripped, failed, time], () => [
          work(),
          ...children(),
        ]);
      }
      case "compaction": {
        const sizes = [event.tokens_before, event.tokens_after].map(number);
        const how = event.strategy === "summary" ? "History summarised" : "History trimmed";
        return el("div", "divider", joined(how, sizes.every(Boolean) && `${sizes.join(" → ")} tokens`));
      }
      case "error":
        return remembered("aside failure", [el("span", "label", "Error"), preview(event.message)], () => [
          text(event.message),
          event.traceback && text(event.traceback, "pre"),
        ]);
      case "custom":
        if (step.children.length > 0) {
          const names = new Set(step.children.map(({ event }) => ("name" in event ? event.name : "")));
          const title = el("span", "label", counted(step.children.length, "event"));
          const each = () => step.children.flatMap((child) => conversation([child], view, depth + 1));
          return remembered("aside", [title, preview([...names].join(", "))], each);
        }
        return remembered("aside", [el("span", "label", event.name), preview(textOf(event.data))], () => [
          code(event.data),
        ]);
      default:
        return [];
    }
  });
}

/**
 * The steps, with each long row of custom events as the children of one.
 * @param {Step[]} steps
 * @returns {Step[]}
 */
function gathered(steps) {
  /** @type {Step[][]} */
  const rows = [];
  for (const [at, step] of steps.entries()) {
    if (step.event.type === "custom" && steps[at - 1]?.event.type === "custom") rows.at(-1)?.push(step);
    else rows.push([step]);
  }
  return rows.flatMap((row) =>
    row.length < MANY_EVENTS ? row : { event: { ...row[0].event, id: `from ${row[0].event.id}` }, children: row },
  );
}

/**
 * What a side call was, and the start of its reply.
 * @param {Step} step
 */
function sideCall({ children }) {
  const written = children.flatMap(({ event }) => (event.type === "model_call_event" ? event.output_items : []));
  const reply = written.findLast((item) => item.type === "message");
  return joined("side call", reply && plainText(reply.content).slice(0, 300));
}

/**
 * @param {Item} item
 * @param {boolean} markdown
 * @param {Fields} metadata
 */
function message(item, markdown, metadata = {}) {
  const isReply = markdown && item.type === "message" && item.role === "assistant";
  const { role, body } = isReply ? { role: item.role, body: item.content.map(formatted) } : itemContent(item);
  const notes = [
    metadata.internal === true && "internal",
    "status" in item && item.status !== "completed" && "incomplete",
  ];
  const speaker = role === "assistant" && metadata.agent ? textOf(metadata.agent) : "";
  const badges = notes.map((note) => note && el("span", "badge", note));
  return el("article", `message ${role}`, el("header", {}, el("span", "label", role), speaker, badges), body);
}

/**
 * @param {ModelCall} call
 * @param {() => void} inspect
 */
function modelCall(call, inspect) {
  const { cost } = call.metadata ?? {};
  const facts = joined(
    duration(call.total_time),
    labelled(call.usage?.num_prompt_tokens, "in"),
    labelled(call.usage?.num_completion_tokens, "out"),
    typeof cost === "number" && cost > 0 && dollars({ cost }),
  );
  const thoughts = call.output_items.flatMap((item) =>
    item.type === "message" ? item.content.filter(isReasoning) : [],
  );
  const row = button(
    "model-call",
    inspect,
    icon("model"),
    el("span", "name", call.model),
    el("span", "preview", facts),
    el("span", "hint", "Context"),
  );
  return [row, ...thoughts.map(part), ...(call.error === undefined ? [] : [el("div", "failure", text(call.error))])];
}

/** @param {ToolCall} call */
function toolSummary(call) {
  return [
    icon("tool"),
    el("code", {}, call.function),
    preview([spelledOut(call.arguments).slice(0, 80), spelledOut(plainText(call.result))].filter(Boolean).join(" → ")),
    call.metadata?.handoff === true && el("span", "badge", `handoff to ${call.agent ?? "another agent"}`),
    call.metadata?.earlier === true && el("span", "badge", "earlier"),
    call.status === "in_progress" && el("span", "badge", "no result"),
  ];
}

/**
 * @param {ToolCall} call
 * @param {HTMLElement[]} subAgent
 */
export function toolBody(call, subAgent = []) {
  const hasResult = call.status === "completed" || call.result.length > 0;
  return [
    section("Arguments", [code(call.arguments)]),
    ...subAgent,
    call.error !== undefined && section("Error", [el("div", "failure", text(call.error))]),
    hasResult && section("Result", toolOutput(call.result)),
  ];
}
