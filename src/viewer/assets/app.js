// The page's state is its address, so every view can be bookmarked and the back button works.

import { loadTrace } from "./api.js";
import { button, byId, el, fill, icon } from "./dom.js";
import { messageOf } from "./format.js";
import { RunList } from "./list.js";
import { Overviews, setUpDownload } from "./overview.js";
import { RunView, TABS } from "./run.js";

const TYPING_PAUSE_MS = 150;
const FILTER = /(?:^|\s)(agent|model|tool|service|warning|conversation|since|until):(?:"((?:[^"]|"")*)"|(\S*))/g;

const main = byId("run", HTMLElement);
const search = byId("search", HTMLInputElement);
const switches = ["errors", "grouped", "charts"].map((name) => byId(name, HTMLButtonElement));
const list = new RunList({ select: (run) => go({ run }), sort: (sort) => go({ sort }, true), loaded: listLoaded });
const overviews = new Overviews(narrow);

let listed = "";
let isFirstList = true;
/** @type {{key: string, row?: string, view?: RunView, request?: AbortController}} */
let shown = { key: "" };

/** @param {string} name */
function state(name) {
  return new URLSearchParams(location.hash.slice(1)).get(name) ?? "";
}

/** @param {Record<string, string>} changes */
function go(changes, replace = false) {
  const all = new URLSearchParams(location.hash.slice(1));
  for (const [name, value] of Object.entries(changes)) {
    if (value) all.set(name, value);
    else all.delete(name);
  }
  if (`${all}` === location.hash.slice(1)) return;
  history[replace ? "replaceState" : "pushState"](null, "", `#${all}`);
  render();
}

function query() {
  /** @type {Record<string, string>} */
  const filters = { error: state("errors") && "true", group_by: state("grouped") && "conversation" };
  const text = state("q").replace(FILTER, (_, name, quoted, bare) => {
    filters[name] = quoted?.replaceAll('""', '"') ?? bare;
    return "";
  });
  return { ...filters, text: text.trim() };
}

/**
 * Adds filters to the search, in place of earlier ones of their names.
 * @param {Record<string, string>} filters
 */
function narrow(filters) {
  const kept = state("q").replace(FILTER, (whole, name) => (name in filters ? "" : whole));
  const added = Object.entries(filters).map(([name, value]) =>
    /[\s"]/.test(value) ? `${name}:"${value.replaceAll('"', '""')}"` : `${name}:${value}`,
  );
  search.value = [kept, ...added].join(" ").trim();
  go({ q: search.value });
}

function render() {
  for (const element of switches) element.ariaPressed = String(Boolean(state(element.id)));
  const sorted = { ...query(), sort: state("sort") };
  if (listed !== (listed = JSON.stringify(sorted))) list.search(sorted);
  list.highlight(state("run"));
  document.body.classList.toggle("has-run", Boolean(state("run")));
  document.body.classList.toggle("has-charts", Boolean(state("charts")) && !state("run"));
  if (!state("run")) overviews.show(query());
  const key = state("run") && `${state("grouped")}/${state("run")}`;
  if (key !== shown.key) {
    shown.request?.abort();
    shown = { key };
    if (key) load();
  }
  if (!key) fill(main);
  shown.view?.show(TABS.find((tab) => tab === state("tab")) ?? TABS[0]);
}

function listLoaded() {
  const isOnlyRun = isFirstList && list.rows.length === 1 && !location.hash;
  isFirstList = false;
  overviews.expire();
  if (isOnlyRun) go({ run: list.rows[0].trace_id }, true);
  else showLatest();
}

function showLatest() {
  const row = list.find(state("run"));
  // A changed row means a new revision, or a new turn of the conversation.
  if (row && !shown.request && JSON.stringify(row) !== shown.row) load();
  render();
}

async function load() {
  const target = shown;
  const { signal } = (target.request = new AbortController());
  target.row = JSON.stringify(list.find(state("run")));
  main.ariaBusy = "true";
  try {
    const loaded = await loadTrace(state("run"), Boolean(state("grouped")), signal);
    signal.throwIfAborted();
    const row = list.find(state("run"));
    target.row ??= JSON.stringify(row);
    if (target.view) target.view.update(loaded, row);
    else {
      target.view = new RunView(loaded, row, { tab: (tab) => go({ tab }, true), back: () => go({ run: "" }) });
      fill(main, target.view.element);
    }
  } catch (error) {
    if (signal.aborted) return;
    const ways = [
      state("grouped") && button("more", () => go({ grouped: "" }), "Show this run alone"),
      button("more", () => go({ run: "" }), "Back to the list"),
    ];
    if (!target.view) fill(main, el("div", "notice", `This run cannot be shown: ${messageOf(error)}`, ways));
  } finally {
    target.request = undefined;
    main.ariaBusy = String(Boolean(shown.request));
  }
  showLatest();
}

function setUpTheme() {
  const root = document.documentElement;
  root.style.colorScheme = localStorage.getItem("theme") ?? "";
  fill(byId("theme", HTMLButtonElement), icon("theme")).addEventListener("click", () => {
    const system = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
    const next = (root.style.colorScheme || system) === "dark" ? "light" : "dark";
    root.style.colorScheme = next === system ? "" : next;
    localStorage.setItem("theme", root.style.colorScheme);
  });
}

/** @param {KeyboardEvent} event */
function shortcut(event) {
  if (event.ctrlKey || event.metaKey || event.altKey || document.querySelector("dialog[open]")) return;
  if (event.target === search) {
    if (event.key !== "ArrowDown" && event.key !== "Enter") return;
    byId("runs", HTMLElement).focus();
    list.move(0, event.key === "Enter");
  } else if (event.key === "/") search.select();
  else if (event.key === "Escape" && state("run")) go({ run: "" });
  else if (event.key === "j" || event.key === "k") list.move(event.key === "j" ? 1 : -1);
  else if (TABS[Number(event.key) - 1]) go({ tab: TABS[Number(event.key) - 1] }, true);
  else return;
  event.preventDefault();
}

function restore() {
  search.value = state("q");
  render();
}

/** @type {ReturnType<typeof setTimeout> | undefined} */
let typing;
search.addEventListener("input", () => {
  clearTimeout(typing);
  typing = setTimeout(() => go({ q: search.value }, true), TYPING_PAUSE_MS);
});
for (const element of switches)
  element.addEventListener("click", () => go({ [element.id]: state(element.id) ? "" : "1" }));
addEventListener("keydown", shortcut);
addEventListener("popstate", restore);
setUpTheme();
setUpDownload(query);
restore();
