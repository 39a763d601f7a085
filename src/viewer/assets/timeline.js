// Calls and spans against time.

import { button, el, icon } from "./dom.js";
import { duration, instant } from "./format.js";
import { failure, flatten } from "./outline.js";

const MAX_INDENT = 10;

/** @typedef {"model" | "tool" | "agent" | "span"} Kind */
/** @typedef {{start?: number, seconds?: number}} Timed */
/** @typedef {{from: number, length: number}} Extent in milliseconds, since 1970 */

/**
 * The kind and name of a step that takes time.
 * @param {TraceEvent} event
 * @returns {{kind: Kind, name: string} | undefined}
 */
export function work(event) {
  if (event.type === "model_call_event") return { kind: "model", name: event.model };
  if (event.type === "function_call_event") return { kind: "tool", name: event.function };
  if (event.type === "span_begin") return { kind: event.span_type === "agent" ? "agent" : "span", name: event.name };
  return undefined;
}

/**
 * From the first start to the last end.
 * @param {Timed[]} steps
 * @returns {Extent | undefined}
 */
export function extent(steps) {
  let [from, to] = [Infinity, -Infinity];
  for (const { start, seconds = 0 } of steps) {
    if (start !== undefined) [from, to] = [Math.min(from, start), Math.max(to, start + seconds * 1000)];
  }
  return from <= to ? { from, length: to - from } : undefined;
}

/**
 * @param {Kind} kind
 * @param {string} name
 * @param {boolean} failed
 */
export function label(kind, name, failed) {
  const text = el("span", { class: "preview", title: name }, name);
  return el("span", "name", icon(kind), text, failed && el("span", "badge failed", "failed"));
}

/**
 * @param {HTMLElement} row
 * @param {number} depth
 */
export function indented(row, depth) {
  row.style.setProperty("--indent", `${Math.min(depth, MAX_INDENT) * 14}px`);
  return row;
}

/**
 * @param {Timed} step
 * @param {Extent | undefined} whole
 * @param {boolean} failed
 */
export function track({ start, seconds = 0 }, whole, failed) {
  const element = el("span", "track");
  if (whole && start !== undefined) {
    /** @param {number} milliseconds */
    const share = (milliseconds) => `${(100 * milliseconds) / (whole.length || 1)}%`;
    const bar = element.appendChild(el("span", failed ? "bar failed" : "bar"));
    Object.assign(bar.style, { left: share(start - whole.from), width: share(seconds * 1000) });
  }
  return element;
}

/**
 * The axis is the whole run's, so that time outside any call shows as a gap.
 * @param {Trace} trace
 * @param {Step[]} top
 * @param {(step: Step) => void} inspect
 */
export function timeline({ metadata = {} }, top, inspect) {
  const steps = flatten(top);
  const shown = steps.filter(({ step }) => work(step.event));
  if (shown.length === 0) return [el("p", "notice", "This run has no calls or spans.")];
  const recorded = extent(steps.map(({ step }) => step));
  const run = { start: instant(metadata.created_at) ?? recorded?.from, seconds: metadata.total_time };
  const whole = recorded && extent([run, { start: recorded.from, seconds: recorded.length / 1000 }]);
  /** @type {(kind: Kind, name: string, step: Timed, failed: boolean) => HTMLElement[]} */
  const cells = (kind, name, step, failed) => [
    label(kind, name, failed),
    el("span", "time", duration(step.seconds)),
    track(step, whole, failed),
  ];
  const rows = shown.map(({ step, depth }) => {
    const { kind = "span", name = "" } = work(step.event) ?? {};
    const failed = failure(step.event) !== undefined;
    const row = button(`row is-${kind}`, () => inspect(step), cells(kind, name, step, failed));
    return indented(row, depth + 1);
  });
  if (!whole) return [el("p", "notice", "This run has no times, so only the order is shown."), ...rows];
  const ticks = [0, 1, 2, 3, 4].map((quarter) =>
    el("span", {}, quarter ? duration((whole.length * quarter) / 4000) : "0"),
  );
  const all = { start: whole.from, seconds: whole.length / 1000 };
  return [
    el("div", { class: "row axis", "aria-hidden": "true" }, el("span", "track", ticks)),
    el("div", "row whole is-agent", cells("agent", metadata.agent ?? "Whole run", all, Boolean(metadata.error))),
    ...rows,
  ];
}
