// Calls and spans against time.

import { button, el, icon } from "./dom.js";
import { duration } from "./format.js";
import { failure, flatten } from "./outline.js";

const MAX_INDENT = 10;

/**
 * The kind and name of a step that takes time.
 * @param {TraceEvent} event
 * @returns {{kind: "model" | "tool" | "agent" | "span", name: string} | undefined}
 */
export function work(event) {
  if (event.type === "model_call_event") return { kind: "model", name: event.model };
  if (event.type === "function_call_event") return { kind: "tool", name: event.function };
  if (event.type === "span_begin") return { kind: event.span_type === "agent" ? "agent" : "span", name: event.name };
  return undefined;
}

/**
 * From the first start to the last end, in milliseconds since 1970.
 * @param {Step[]} steps
 */
export function extent(steps) {
  let [from, to] = [Infinity, -Infinity];
  for (const { start, seconds = 0 } of steps) {
    if (start !== undefined) [from, to] = [Math.min(from, start), Math.max(to, start + seconds * 1000)];
  }
  return from <= to ? { from, length: to - from } : undefined;
}

/**
 * @param {Step[]} top
 * @param {(step: Step) => void} inspect
 */
export function timeline(top, inspect) {
  const all = flatten(top).filter(({ step }) => work(step.event));
  if (all.length === 0) return [el("p", "notice", "This run has no calls or spans.")];
  const whole = extent(all.map(({ step }) => step));
  /** @param {number} milliseconds */
  const share = (milliseconds) => `${(100 * milliseconds) / (whole?.length || 1)}%`;
  const rows = all.map(({ step, depth }) => {
    const { kind = "span", name } = work(step.event) ?? {};
    const failed = failure(step.event) !== undefined;
    const label = el(
      "span",
      "name",
      icon(kind),
      el("span", "preview", name),
      failed && el("span", "badge failed", "failed"),
    );
    label.style.paddingLeft = `${Math.min(depth, MAX_INDENT) * 14}px`;
    const track = el("span", "track");
    if (whole && step.start !== undefined) {
      const bar = track.appendChild(el("span", failed ? "bar failed" : "bar"));
      Object.assign(bar.style, { left: share(step.start - whole.from), width: share((step.seconds ?? 0) * 1000) });
    }
    return button(`row is-${kind}`, () => inspect(step), label, el("span", "time", duration(step.seconds)), track);
  });
  if (!whole) return [el("p", "notice", "This run has no times, so only the order is shown."), ...rows];
  const ticks = [0, 1, 2, 3, 4].map((quarter) =>
    el("span", {}, quarter ? duration((whole.length * quarter) / 4000) : "0"),
  );
  return [el("div", { class: "row axis", "aria-hidden": "true" }, el("span", "track", ticks)), ...rows];
}
