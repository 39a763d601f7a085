// One run: its totals, and its conversation, timeline, source spans or details.

import { code, fields, section, text } from "./content.js";
import { conversation } from "./conversation.js";
import { button, el, fill, icon, save } from "./dom.js";
import { counted, dateAndTime, dollars, duration, instant, joined, labelled, number, textOf } from "./format.js";
import { inspect } from "./inspector.js";
import { diagnostics, failure, flatten, outline } from "./outline.js";
import { sources } from "./sources.js";
import { extent, timeline } from "./timeline.js";

export const TABS = ["conversation", "timeline", "spans", "details"];

export class RunView {
  element = el("div", "run");
  #header = el("header");
  #panel = el("div", { role: "tabpanel", tabindex: "0" });
  #tabs;
  #expand;
  #markdown;
  #loaded;
  /** @type {Step[]} */
  #top = [];
  /** @type {Step[]} */
  #all = [];
  #tab = "";
  /** @type {import("./conversation.js").View} */
  #view = {
    open: new Map(),
    allOpen: undefined,
    markdown: !localStorage.getItem("exact"),
    inspect: (step) => inspect(step, this.#all, this.#loaded),
  };

  /**
   * @param {LoadedTrace} loaded
   * @param {RunRow | undefined} row
   * @param {{tab: (name: string) => void, back: () => void}} on
   */
  constructor(loaded, row, on) {
    this.on = on;
    this.#loaded = loaded;
    this.#tabs = TABS.map((name) => button({ role: "tab", id: `tab-${name}` }, () => on.tab(name), name));
    const tablist = el("div", { role: "tablist" }, this.#tabs);
    tablist.addEventListener("keydown", ({ key }) => {
      const by = Number(key === "ArrowRight") - Number(key === "ArrowLeft");
      const at = (TABS.indexOf(this.#tab) + by + TABS.length) % TABS.length;
      if (by === 0) return;
      this.#tabs[at].focus();
      on.tab(TABS[at]);
    });
    this.#expand = button("quiet", () => this.#toggleAll(), "Expand all");
    this.#markdown = button(
      { class: "quiet", title: "Render replies, or show them exactly" },
      () => this.#toggleMarkdown(),
      "Markdown",
    );
    const download = button("quiet", () => this.#download(), icon("download"), "Download");
    fill(
      this.element,
      this.#header,
      el("div", "toolbar", tablist, this.#markdown, this.#expand, download),
      this.#panel,
    );
    this.update(loaded, row);
  }

  /**
   * Shows a newer revision, leaving the reader where they are.
   * @param {LoadedTrace} loaded
   * @param {RunRow | undefined} row
   */
  update(loaded, row) {
    this.#loaded = loaded;
    this.#top = outline(loaded.trace);
    this.#all = flatten(this.#top).map(({ step }) => step);
    const back = button({ class: "quiet back", "aria-label": "Back to the list" }, this.on.back, icon("back"));
    fill(this.#header, back, heading(loaded.trace, this.#all, row));
    const { scrollTop } = this.#panel;
    if (this.#tab) this.#draw();
    this.#panel.scrollTop = scrollTop;
  }

  /** @param {string} tab */
  show(tab) {
    if (tab === this.#tab) return;
    this.#tab = tab;
    this.#tabs.forEach((element, at) => {
      element.ariaSelected = String(TABS[at] === tab);
      element.tabIndex = TABS[at] === tab ? 0 : -1;
    });
    this.#panel.setAttribute("aria-labelledby", `tab-${tab}`);
    this.#expand.hidden = this.#markdown.hidden = tab !== "conversation";
    this.#draw();
    this.#panel.scrollTop = 0;
  }

  #draw() {
    const { trace } = this.#loaded;
    const content = el("div", this.#tab);
    this.#markdown.ariaPressed = String(this.#view.markdown);
    if (this.#tab === "timeline") fill(content, timeline(trace, this.#top, this.#view.inspect));
    else if (this.#tab === "spans") fill(content, sources(trace, this.#top));
    else if (this.#tab === "details") fill(content, details(trace));
    else fill(content, problems(trace, true), conversation(this.#top, this.#view), statedOutput(trace));
    if (!content.hasChildNodes()) content.append(el("p", "notice", "This run has no messages."));
    fill(this.#panel, content);
  }

  #toggleAll() {
    this.#view.allOpen = !this.#view.allOpen;
    this.#view.open.clear();
    this.#expand.textContent = this.#view.allOpen ? "Collapse all" : "Expand all";
    this.#draw();
  }

  #toggleMarkdown() {
    this.#view.markdown = !this.#view.markdown;
    localStorage.setItem("exact", this.#view.markdown ? "" : "1");
    this.#draw();
  }

  #download() {
    const { bytes, trace } = this.#loaded;
    const name = (trace.metadata?.trace_id || "trace").replace(/[^\w-]/g, "_").slice(0, 64);
    save(new Blob([bytes], { type: "application/json" }), `${name}.json`);
  }
}

/**
 * @param {Trace} trace
 * @param {Step[]} steps
 * @param {RunRow | undefined} row
 */
function heading({ metadata = {} }, steps, row) {
  const events = steps.map((step) => step.event);
  const models = events.filter((event) => event.type === "model_call_event");
  const tools = events.filter((event) => event.type === "function_call_event" && !event.metadata?.earlier);
  /** @param {(call: ModelCall) => unknown} figure */
  const total = (figure) => {
    const known = models.map(figure).filter((value) => typeof value === "number");
    return known.length ? known.reduce((a, b) => a + b) : undefined;
  };
  /** @param {TraceEvent[]} calls */
  const failures = (calls) => {
    const failed = calls.filter((call) => failure(call) !== undefined).length;
    return failed > 0 && el("span", "failed", labelled(failed, "failed"));
  };
  const whole = extent(steps);
  // Only the row knows the server's price list.
  const unpriced_calls = models.filter((call) => !call.metadata?.cost).length;
  const cost = dollars(row ?? { cost: total((call) => call.metadata?.cost) || null, unpriced_calls });
  /** @type {[string, string, (Node | string | false)?][]} */
  const figures = [
    ["Duration", duration(metadata.total_time ?? (whole && whole.length / 1000))],
    ["Model calls", models.length ? number(models.length) : "", failures(models)],
    ["Tool calls", number(tools.length), failures(tools)],
    [
      "Input tokens",
      number(total((call) => call.usage?.num_prompt_tokens)),
      labelled(total((call) => call.metadata?.cached_tokens) || null, "cached"),
    ],
    [
      "Output tokens",
      number(total((call) => call.usage?.num_completion_tokens)),
      labelled(total((call) => call.metadata?.reasoning_tokens) || null, "reasoning"),
    ],
    ["Cost", cost, row?.cost_estimated && "estimate"],
  ];
  const merged = metadata.extra?.trace_ids;
  const facts = joined(
    row?.service,
    metadata.agent,
    metadata.model,
    dateAndTime(instant(metadata.created_at) ?? whole?.from),
    Array.isArray(merged) ? counted(merged.length, "trace") : metadata.trace_id,
  );
  const figure = (/** @type {(typeof figures)[number]} */ [name, value, note]) =>
    el("div", {}, el("dt", {}, name), el("dd", {}, value || el("small", {}, "unknown"), note && el("small", {}, note)));
  return [
    el("h1", { dir: "auto" }, row?.input ?? metadata.agent ?? "Run"),
    el("p", "facts", facts),
    el("dl", "figures", figures.map(figure)),
  ];
}

/**
 * The run's error, and each kind of diagnostic once.
 * @param {Trace} trace
 * @param {boolean} onlyWarnings those that mean loss, or doubt about the conversation
 */
function problems(trace, onlyWarnings) {
  const { metadata = {} } = trace;
  const shown = diagnostics(trace).filter((it) => !onlyWarnings || it.loss || it.code === "conversation_guessed");
  const distinct = new Map(shown.map((entry) => [textOf([entry.code, !onlyWarnings && entry.message]), entry]));
  const warnings = [...distinct.values()].map((entry) =>
    el("div", "warning", el("code", {}, textOf(entry.code)), text(textOf(entry.message))),
  );
  return [metadata.error !== undefined && el("div", "failure", text(metadata.error)), ...warnings];
}

/**
 * The run's result, where it is stated and is not just the last message.
 * @param {Trace} trace
 */
function statedOutput({ metadata, items }) {
  const output = metadata?.extra?.final_output ?? undefined;
  const last = items.findLast((item) => item.type === "message");
  return output !== undefined && output !== last?.content[0]?.text && section("Final output", [code(output)]);
}

/** @param {Trace} trace */
function details(trace) {
  const { extra = {}, ...metadata } = trace.metadata ?? {};
  const entries = [...Object.entries(metadata), ...Object.entries(extra)];
  return [...problems(trace, false), entries.length ? fields(entries) : el("p", "notice", "This run has no metadata.")];
}
