// The live list of runs. Pages load as it scrolls, and only the rows in sight are in the document.

import { changedSince, listRuns } from "./api.js";
import { cells, headings } from "./columns.js";
import { byId, el, fill } from "./dom.js";
import { counted, messageOf } from "./format.js";

const SPARE_ROWS = 6;
const PAGE = "200";
const PAUSE_MS = 1000;

export class RunList {
  /** @type {RunRow[]} */
  rows = [];
  #box = byId("runs", HTMLElement);
  #head = this.#box.appendChild(el("div", { role: "row", "aria-rowindex": "1" }));
  #canvas = this.#box.appendChild(el("div", { role: "rowgroup" }));
  #rowHeight = this.#measure();
  #top = 0;
  /** @type {Record<string, string>} */
  #query = {};
  /** @type {string | null | undefined} */
  #cursor;
  #selected = "";
  #drawn = "";
  #loadingMore = false;
  #requests = new AbortController();

  /** @param {{select: (id: string) => void, sort: (order: string) => void, loaded: () => void}} on */
  constructor(on) {
    this.on = on;
    this.#box.addEventListener("scroll", () => this.#draw());
    new ResizeObserver(() => this.#resized()).observe(this.#box);
    this.#box.addEventListener("keydown", (event) => {
      const page = Math.floor(this.#box.clientHeight / this.#rowHeight);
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
      if (by === undefined || event.target !== this.#box) return;
      event.preventDefault();
      this.move(by, by === 0);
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
    const focused = this.#head.querySelector(":focus")?.id;
    fill(this.#head, headings(query.sort, this.on.sort));
    if (focused) byId(focused, HTMLElement).focus();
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
          this.#replaceFirstPage({ traces: [], total: 0, version: 0, live: false, complete: true }, true);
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

  /**
   * The table keeps the mark on the run that was open last.
   * @param {string} id
   */
  highlight(id) {
    this.#selected = id || this.#selected;
    this.#draw();
  }

  /**
   * In the table this only moves the mark, unless asked to open the run.
   * @param {number} by rows down from the selected one
   */
  move(by, open = false) {
    const at = Math.max(0, Math.min(this.#selectedAt() + by, this.rows.length - 1));
    if (!this.rows[at]) return;
    this.#reveal(at);
    this.highlight(this.rows[at].trace_id);
    if (open || document.body.classList.contains("has-run")) this.on.select(this.#selected);
    else this.#box.focus();
  }

  /** @param {number} at */
  #reveal(at) {
    const lowest = (at + 1) * this.#rowHeight + this.#head.offsetHeight - this.#box.clientHeight;
    this.#box.scrollTop = Math.min(Math.max(this.#box.scrollTop, lowest), at * this.#rowHeight);
  }

  /** The height of a row in pixels, which list.css sets for the table and for cards. */
  #measure() {
    return parseFloat(getComputedStyle(this.#box).getPropertyValue("--row-height"));
  }

  /** Keeps the reader's place when the table turns into cards, or back. */
  #resized() {
    const height = this.#measure();
    if (height === this.#rowHeight) return this.#draw();
    const top = this.#top;
    this.#rowHeight = height;
    this.#rowsChanged();
    this.#box.scrollTop = top * height;
    if (this.#selectedAt() >= 0) this.#reveal(this.#selectedAt());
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
    const top = Math.floor(this.#box.scrollTop / this.#rowHeight);
    const ids = new Set(page.traces.map((row) => row.trace_id));
    const seam = old.findLastIndex((row) => ids.has(row.trace_id));
    const later = page.next_cursor && seam >= 0 ? old.slice(seam + 1) : [];
    if (later.length === 0) this.#cursor = page.next_cursor;
    this.rows = page.traces.concat(later);
    this.#box.ariaRowCount = `${page.total + 1}`;
    const moved = top > 0 ? this.rows.findIndex((row) => row.trace_id === old[top]?.trace_id) - top : 0;
    this.#rowsChanged();
    this.#box.scrollTop = fresh ? 0 : this.#box.scrollTop + moved * this.#rowHeight;
    byId("count", HTMLElement).textContent = counted(page.total, this.#query.group_by ? "conversation" : "run");
    const filtered = Object.entries(this.#query).some(([name, value]) => value && !["group_by", "sort"].includes(name));
    const partial = page.complete ? "" : "Older runs are left out; the server's --max-listed says how many are shown.";
    notice(partial || (this.rows.length ? "" : filtered ? "No run matches." : "No runs yet."));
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
    this.#canvas.style.height = `${this.rows.length * this.#rowHeight}px`;
    this.#drawn = "";
    this.#draw();
  }

  #draw() {
    this.#top = Math.floor(this.#box.scrollTop / this.#rowHeight);
    const first = Math.max(0, this.#top - SPARE_ROWS);
    const end = first + Math.ceil(this.#box.clientHeight / this.#rowHeight) + 2 * SPARE_ROWS;
    const selected = this.#selectedAt();
    if (end >= this.rows.length) this.#loadMore();
    if (this.#drawn === (this.#drawn = `${first} ${end} ${selected}`)) return;
    const drawn = this.rows.slice(first, end).map((row, offset) => {
      const at = first + offset;
      const state = { "aria-selected": `${at === selected}`, "aria-rowindex": `${at + 2}` };
      const line = el("div", { id: `run-${at}`, role: "row", ...state }, cells(row));
      line.style.top = `${at * this.#rowHeight}px`;
      line.addEventListener("click", () => this.on.select(row.trace_id));
      return line;
    });
    fill(this.#canvas, drawn);
    this.#box.setAttribute("aria-activedescendant", first <= selected && selected < end ? `run-${selected}` : "");
  }
}

/** @param {string} text */
export function notice(text) {
  fill(byId("list-notice", HTMLElement), text).hidden = !text;
}

/** @param {"live" | "offline" | ""} state */
function connection(state) {
  const element = byId("connection", HTMLElement);
  if (element.className !== state) fill(element, state).className = state;
}
