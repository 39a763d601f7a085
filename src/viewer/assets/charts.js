// The runs that match, over time and by model and tool. A click on any bar narrows the search.

import { button, el } from "./dom.js";
import { compact, counted, dollars, duration, joined, labelled, number } from "./format.js";

const DAY = 86_400;

/** @typedef {(filters: Record<string, string>) => void} Narrow */

/**
 * @typedef {object} Measure
 * @property {string} title
 * @property {(totals: Totals) => (number | null)[]} layers the bar's height, and that of a part drawn over it
 * @property {(height: number) => string} scale
 * @property {(totals: Totals) => string} figure
 * @property {(totals: Totals) => string | false} note
 */

/** @type {Measure[]} */
const MEASURES = [
  {
    title: "Runs",
    layers: (it) => [it.runs, it.runs_with_errors],
    scale: number,
    figure: (it) => number(it.runs),
    note: (it) => it.runs_with_errors > 0 && labelled(it.runs_with_errors, "with errors"),
  },
  {
    title: "Tokens",
    layers: (it) => [it.tokens.total, it.tokens.output],
    scale: compact,
    figure: (it) => compact(it.tokens.total),
    note: (it) => it.tokens.output !== null && `${compact(it.tokens.output)} output`,
  },
  {
    title: "Cost",
    layers: (it) => [it.cost],
    scale: (cost) => dollars({ cost }),
    figure: dollars,
    note: (it) =>
      joined(it.cost_estimated && "estimate", it.unpriced_calls > 0 && counted(it.unpriced_calls, "unpriced call")),
  },
  {
    title: "Latency",
    layers: (it) => [it.p95, it.p50],
    scale: duration,
    figure: (it) => duration(it.p50),
    note: (it) => it.p95 !== null && `median · p95 ${duration(it.p95)}`,
  },
];

/**
 * @param {Overview} overview
 * @param {Narrow} narrow
 */
export function overTime(overview, narrow) {
  const { periods, period_seconds: seconds } = overview;
  // Days are the server's, which are those of UTC.
  const times = new Intl.DateTimeFormat(
    undefined,
    seconds >= DAY
      ? { dateStyle: "medium", timeZone: "UTC" }
      : {
          month: "short",
          day: "numeric",
          hour: "2-digit",
          hourCycle: "h23",
          minute: "2-digit",
          second: seconds < 60 ? "2-digit" : undefined,
        },
  );
  /** @param {Period | undefined} period */
  const when = (period) => period && times.format(period.start * 1000);
  return MEASURES.map(({ title, layers, scale, figure, note }) => {
    /** @type {(totals: Totals, time?: string) => HTMLElement[]} */
    const reading = (totals, time) => [
      el("span", "facts", joined(title, time)),
      el("span", "reading", el("strong", {}, figure(totals) || "unknown"), el("span", "facts", note(totals))),
    ];
    const caption = el("figcaption", {}, reading(overview.total));
    const highest = Math.max(...periods.map((period) => layers(period)[0] ?? 0));
    const bars = periods.map((period) => {
      const column = el("span", "period");
      for (const [at, value] of layers(period).entries()) {
        if (value) column.appendChild(el("span", at ? "part" : "all")).style.height = `${(100 * value) / highest}%`;
      }
      if (period.runs === 0) return column;
      const [since, until] = [period.start, period.start + seconds].map((time) =>
        new Date(time * 1000).toISOString().replace(".000", ""),
      );
      column.addEventListener("pointerenter", () => caption.replaceChildren(...reading(period, when(period))));
      column.addEventListener("click", () => narrow({ since, until }));
      return column;
    });
    const plot = el("div", { class: "plot", role: "img", "aria-label": `${title} over time` }, bars);
    if (highest > 0) plot.dataset.highest = scale(highest);
    plot.addEventListener("pointerleave", () => caption.replaceChildren(...reading(overview.total)));
    const ends = periods.length
      ? [when(periods[0]), periods.length > 1 && when(periods.at(-1))]
      : ["No run has a time"];
    const axis = ends.map((text) => el("span", "facts", text));
    return el("figure", title.toLowerCase(), caption, plot, el("div", "ends", axis));
  });
}

/** @typedef {[title: string, size: (share: Share) => number | null, text: (share: Share) => string]} ShareColumn */

/** @type {ShareColumn[]} */
const CALLS = [
  ["Calls", (it) => it.calls, (it) => number(it.calls)],
  ["Failed", (it) => it.failed_calls, (it) => number(it.failed_calls)],
  ["Mean latency", (it) => it.mean_duration, (it) => duration(it.mean_duration)],
];
/** @type {ShareColumn[]} */
const USAGE = [
  ["Tokens", (it) => it.tokens, (it) => compact(it.tokens)],
  ["Cost", (it) => it.cost, dollars],
];

/**
 * @param {Overview} overview
 * @param {Narrow} narrow
 */
export function byModelAndTool({ models, tools }, narrow) {
  return [shares("model", models, [...CALLS, ...USAGE], narrow), shares("tool", tools, CALLS, narrow)];
}

/**
 * @param {"model" | "tool"} kind
 * @param {Share[]} all
 * @param {ShareColumn[]} columns
 * @param {Narrow} narrow
 */
function shares(kind, all, columns, narrow) {
  const greatest = columns.map(([, size]) => Math.max(...all.map((share) => size(share) ?? 0)));
  const rows = all.map((share) => {
    const name = button({ class: "preview", title: share.name }, () => narrow({ [kind]: share.name }), share.name);
    const figures = columns.map(([title, size, text], at) => {
      const bar = el("span", title === "Failed" ? "bar failed" : "bar");
      bar.style.width = `${(100 * (size(share) ?? 0)) / greatest[at]}%`;
      return el("td", {}, text(share) || "unknown", el("span", "track", Boolean(size(share)) && bar));
    });
    return el("tr", {}, el("th", { scope: "row" }, name), figures);
  });
  const titles = [`By ${kind}`, ...columns.map(([title]) => title)].map((title) => el("th", { scope: "col" }, title));
  const table = el("table", `shares is-${kind}`, el("thead", {}, el("tr", {}, titles)), el("tbody", {}, rows));
  return all.length ? table : el("p", "notice", `No ${kind} calls.`);
}
