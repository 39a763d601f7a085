// The panel that shows all of one call or span: for a model call, exactly what it was sent.

import { fields, itemContent, section, text } from "./content.js";
import { toolBody } from "./conversation.js";
import { button, byId, el, fill, icon } from "./dom.js";
import { counted, dateAndTime, duration, number } from "./format.js";
import { work } from "./timeline.js";

/** The end of a context is what differs from the call before, so a long one starts there. */
const SHOWN_ITEMS = 40;

const dialog = byId("inspector", HTMLDialogElement);
dialog.addEventListener("click", (event) => event.target === dialog && dialog.close());

/**
 * @param {Step} step
 * @param {Step[]} all the run's steps, of which the arrows visit those of the same type
 * @param {LoadedTrace} loaded
 */
export function inspect(step, all, loaded) {
  const { event } = step;
  const peers = all.filter((other) => other.event.type === event.type);
  const at = peers.indexOf(step);
  /** @param {number} by */
  const move = (by) => peers[at + by] && inspect(peers[at + by], all, loaded);
  /** @type {(label: string, name: "back" | "next" | "close", action: () => void) => HTMLButtonElement} */
  const control = (label, name, action) =>
    button({ class: "quiet", "aria-label": label, title: label }, action, icon(name));
  const controls = [control("Previous", "back", () => move(-1)), control("Next", "next", () => move(1))];
  controls[0].disabled = at === 0;
  controls[1].disabled = at === peers.length - 1;
  dialog.onkeydown = ({ key }) => move(Number(key === "ArrowRight") - Number(key === "ArrowLeft"));

  const { kind = "span", name } = work(event) ?? {};
  const usage = event.type === "model_call_event" ? event.usage : undefined;
  const facts = fields([
    ["started", dateAndTime(step.start)],
    ["duration", duration(step.seconds)],
    ["input tokens", number(usage?.num_prompt_tokens)],
    ["output tokens", number(usage?.num_completion_tokens)],
    ["tools", event.type === "model_call_event" && event.tools ? event.tools.join(", ") : ""],
    ...Object.entries(event.metadata ?? {}),
  ]);
  const body = el(
    "div",
    { class: "body", tabindex: "0" },
    event.type === "model_call_event" && exchange(event, loaded),
    event.type === "function_call_event" && toolBody(event),
    section("Details", [facts]),
  );
  const title = el("h2", { id: "inspector-title", class: "preview" }, name);
  const place = el("span", "time", `${number(at + 1)} of ${number(peers.length)}`);
  fill(
    dialog,
    el(
      "header",
      `is-${kind}`,
      icon(kind),
      title,
      place,
      controls,
      control("Close", "close", () => dialog.close()),
    ),
    body,
  );
  if (!dialog.open) dialog.showModal();
  body.focus();
}

/**
 * @param {ModelCall} call
 * @param {LoadedTrace} loaded
 */
function exchange(call, loaded) {
  const context = loaded.context(call);
  const earlier = context.slice(0, -SHOWN_ITEMS);
  const more = button(
    "more",
    () => more.replaceWith(el("div", {}, earlier.map(itemRow))),
    `Show ${counted(earlier.length, "earlier item")}`,
  );
  const missing = () => el("p", "notice", "Not recorded.");
  return [
    section(`Context · ${counted(context.length, "item")}`, [
      earlier.length > 0 && more,
      ...context.slice(earlier.length).map(itemRow),
      context.length === 0 && missing(),
    ]),
    section("Output", [
      ...call.output_items.map(itemRow),
      call.error === undefined ? call.output_items.length === 0 && missing() : el("div", "failure", text(call.error)),
    ]),
  ];
}

/** @param {Item} item */
function itemRow(item) {
  const { role, body } = itemContent(item);
  return el("div", `item ${role}`, el("span", "label", role), el("div", "body", body));
}
