// The columns of the table of runs. Beside an open run, list.css lays the same cells out as a card.

import { button, el } from "./dom.js";
import { counted, dollars, duration, instant, joined, number, shortTime } from "./format.js";

/**
 * @typedef {object} Column
 * @property {string} title
 * @property {string} name its class, and the API's name for sorting by it
 * @property {boolean} [isText] whether sorting starts from the least
 * @property {(row: RunRow) => import("./dom.js").Child | import("./dom.js").Child[]} cell
 */

/** @type {Column[]} */
const COLUMNS = [
  { title: "Time", name: "started_at", cell: (row) => shortTime(instant(row.started_at)) },
  { title: "Question", name: "input", isText: true, cell: (row) => row.input ?? row.trace_id },
  { title: "Answer", name: "output", isText: true, cell: answer },
  { title: "File or service", name: "service", isText: true, cell: origin },
  { title: "Agent", name: "agent", isText: true, cell: agent },
  { title: "Duration", name: "duration", cell: (row) => duration(row.duration) },
  { title: "Tokens", name: "tokens", cell: (row) => number(row.tokens.total) },
  { title: "Cost", name: "cost", cell: dollars },
  { title: "Warnings", name: "warnings", cell: warnings },
];

/**
 * After several turns, the answer is not to the question beside it.
 * @param {RunRow} row
 */
function answer({ output, turns, running }) {
  return [
    running && el("span", { class: "badge", title: "More of this run has come than is shown" }, "running"),
    turns > 1 && el("span", "badge", `turn ${turns}`),
    output ?? (running ? "No reply yet" : "No reply recorded"),
  ];
}

/** @param {RunRow} row */
function origin({ service, source }) {
  const file = source?.split(/[/\\]/).slice(-2).join("/");
  return el("span", { title: joined(source, service) }, joined(file, service));
}

/** @param {RunRow} row */
function agent({ agents, models, trace_ids = [] }) {
  return joined(trace_ids.length > 1 && counted(trace_ids.length, "trace"), agents[0] ?? models[0]);
}

/** @param {RunRow} row */
function warnings({ error, warnings }) {
  const words = warnings.length === 1 ? warnings[0].replaceAll("_", " ") : counted(warnings.length, "warning");
  return [
    error !== null && el("span", { class: "badge failed", title: error }, "error"),
    warnings.length > 0 && el("span", { class: "badge warned", title: warnings.join(", ") }, words),
  ];
}

/** @param {RunRow} row */
export function cells(row) {
  return COLUMNS.map(({ name, cell }) => el("span", { role: "gridcell", class: name }, cell(row)));
}

/**
 * The headings. A click sorts by one, and another turns the order round.
 * @param {string} sort a column's name, with a minus before it for the greatest first
 * @param {(sort: string) => void} choose
 */
export function headings(sort, choose) {
  const current = sort || "-started_at";
  return COLUMNS.map(({ title, name, isText }) => {
    const order = current === name ? "ascending" : current === `-${name}` ? "descending" : "none";
    const next = order === "descending" || (order === "none" && isText) ? name : `-${name}`;
    const action = () => choose(next === "-started_at" ? "" : next);
    const control = button({ id: `sort-${name}` }, action, title);
    return el("span", { role: "columnheader", class: name, "aria-sort": order }, control);
  });
}
