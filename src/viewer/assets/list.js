// The live list of runs. Pages load as it scrolls, and only the rows in sight are in the document.

import { changedSince, listRuns } from "./api.js";
import { byId, el, fill } from "./dom.js";
import { counted, dollars, duration, instant, joined, messageOf, shortTime } from "./format.js";

/** In pixels, as in page.css. */
const ROW_HEIGHT = 78;
const SPARE_ROWS = 6;
const PAGE = "200";
const PAUSE_MS = 1000;

export class RunList {
  /** @type {RunRow[]} */
  rows = [];
  #box = byId("runs", HTMLElement);
  #canvas = this.#box.appendChild(el("div", { role: "none" }));
  /** @type {Record<string, string>} */
  #query = {};
  /** @type {string | null | undefined} */
  #cursor;
  #total = 0;
  #selected = "";
  #drawn = "";
  #loadingMore = false;
  #requests = new AbortController();

  /** @param {{select: (id: string) => void, loaded: () => void}} on */
  constructor(on) {
    this.on = on;
    this.#box.addEventListener("scroll", () => this.#draw());
    new ResizeObserver(() => this.#draw()).observe(this.#box);
    this.#box.addEventListener("keydown", (event) => {
      const page = Math.floor(this.#box.clientHeight / ROW_HEIGHT);
      const moves = {
        ArrowDown: 1,
        ArrowUp: -1,
        PageDown: page,
        PageUp: -page,
        Home: -Infinity,
        End: Infinity,
        Enter: 0,
      };
      const by = Object.entries(moves).find(([key]) => key === event.key)?.[1];
      if (by === undefined) return;
      event.preventDefault();
      this.move(by);
    });
  }

  /**
   * Lists the runs that match, and keeps the list current until the next search.
   * @param {Record<string, string>} query
   */
  async search(query) {
    this.#requests.abort();
    const { signal } = (this.#requests = new AbortController());
    this.#query = query;
    for (let fresh = true; !signal.aborted;) {
      try {
        const page = await listRuns({ ...query, limit: PAGE }, signal);
        this.#replaceFirstPage(page, fresh);
        fresh = false;
        connection(page.live ? "live" : "");
        if (!page.live) return;
        while (!(await changedSince(page.version, signal)));
      } catch (error) {
        if (signal.aborted) return;
        // `fetch` gives a TypeError when there was no answer at all.
        if (error instanceof TypeError) connection("offline");
        else {
          this.#replaceFirstPage({ traces: [], total: 0, version: 0, live: false }, true);
          notice(messageOf(error));
        }
      }
      await new Promise((resolve) => setTimeout(resolve, PAUSE_MS));
    }
  }

  /** @param {string} id */
  find(id) {
    return this.rows.find((row) => row.trace_id === id || row.trace_ids?.includes(id));
  }

  /** @param {string} id */
  highlight(id) {
    this.#selected = id;
    this.#draw();
  }

  /** @param {number} by rows down from the selected one */
  move(by) {
    const from = this.#selectedAt();
    const at = Math.max(0, Math.min(from + by, this.rows.length - 1));
    if (!this.rows[at]) return;
    const lowest = (at + 1) * ROW_HEIGHT - this.#box.clientHeight;
    this.#box.scrollTop = Math.min(Math.max(this.#box.scrollTop, lowest), at * ROW_HEIGHT);
    this.on.select(this.rows[at].trace_id);
  }

  #selectedAt() {
    const row = this.find(this.#selected);
    return row ? this.rows.indexOf(row) : -1;
  }

  /**
   * Keeps the later pages where they still follow on, and the rows in sight where they are.
   * @param {RunPage} page
   * @param {boolean} fresh
   */
  #replaceFirstPage(page, fresh) {
    const old = fresh ? [] : this.rows;
    const top = Math.floor(this.#box.scrollTop / ROW_HEIGHT);
    const ids = new Set(page.traces.map((row) => row.trace_id));
    const seam = old.findLastIndex((row) => ids.has(row.trace_id));
    const later = page.next_cursor && seam >= 0 ? old.slice(seam + 1) : [];
    if (later.length === 0) this.#cursor = page.next_cursor;
    this.rows = page.traces.concat(later);
    this.#total = page.total;
    const moved = top > 0 ? this.rows.findIndex((row) => row.trace_id === old[top]?.trace_id) - top : 0;
    this.#rowsChanged();
    this.#box.scrollTop = fresh ? 0 : this.#box.scrollTop + moved * ROW_HEIGHT;
    byId("count", HTMLElement).textContent = counted(page.total, this.#query.group_by ? "conversation" : "run");
    const filtered = Object.entries(this.#query).some(([name, value]) => value && name !== "group_by");
    notice(this.rows.length ? "" : filtered ? "No run matches." : "No runs yet.");
    this.on.loaded();
  }

  async #loadMore() {
    const cursor = this.#cursor;
    if (!cursor || this.#loadingMore) return;
    this.#loadingMore = true;
    const page = await listRuns({ ...this.#query, limit: "1000", cursor }, this.#requests.signal).catch(() => null);
    this.#loadingMore = false;
    if (!page || cursor !== this.#cursor) return;
    this.rows = this.rows.concat(page.traces);
    this.#cursor = page.next_cursor;
    this.#rowsChanged();
  }

  #rowsChanged() {
    this.#canvas.style.height = `${this.rows.length * ROW_HEIGHT}px`;
    this.#drawn = "";
    this.#draw();
  }

  #draw() {
    const first = Math.max(0, Math.floor(this.#box.scrollTop / ROW_HEIGHT) - SPARE_ROWS);
    const end = first + Math.ceil(this.#box.clientHeight / ROW_HEIGHT) + 2 * SPARE_ROWS;
    const selected = this.#selectedAt();
    if (end >= this.rows.length) this.#loadMore();
    if (this.#drawn === (this.#drawn = `${first} ${end} ${selected}`)) return;
    const options = this.rows.slice(first, end).map((row, offset) => {
      const at = first + offset;
      const place = { "aria-posinset": `${at + 1}`, "aria-setsize": `${this.#total}` };
      const option = el(
        "div",
        { id: `run-${at}`, role: "option", "aria-selected": `${at === selected}`, ...place },
        cells(row),
      );
      option.style.top = `${at * ROW_HEIGHT}px`;
      option.addEventListener("click", () => this.on.select(row.trace_id));
      return option;
    });
    fill(this.#canvas, options);
    this.#box.setAttribute("aria-activedescendant", first <= selected && selected < end ? `run-${selected}` : "");
  }
}

/** @param {RunRow} row */
function cells(row) {
  const facts = joined(
    row.agents[0] ?? row.models[0],
    (row.trace_ids?.length ?? 0) > 1 && counted(row.trace_ids?.length, "trace"),
    duration(row.duration),
    counted(row.tokens.total, "token"),
    dollars(row.cost, row.unpriced_calls),
  );
  return [
    el("span", "title", row.input ?? row.trace_id),
    el("span", "time", shortTime(instant(row.started_at))),
    el("span", "preview", row.output ?? "No reply recorded"),
    el("span", "facts", facts),
    row.error !== null && el("span", { class: "badge failed", title: row.error }, "error"),
  ];
}

/** @param {string} text */
function notice(text) {
  fill(byId("list-notice", HTMLElement), text).hidden = !text;
}

/** @param {"live" | "offline" | ""} state */
function connection(state) {
  const element = byId("connection", HTMLElement);
  if (element.className !== state) fill(element, state).className = state;
}
