// What the page offers for all the runs that match: their charts, and their download.

import { loadFile, loadOverview } from "./api.js";
import { byModelAndTool, overTime } from "./charts.js";
import { button, byId, fill, icon, save } from "./dom.js";
import { messageOf } from "./format.js";
import { notice } from "./list.js";

/** @type {[title: string, file: string, parameters: Record<string, string>][]} */
const FORMATS = [
  ["Traces, one a line", "traces.jsonl", { format: "trace" }],
  ["Chat messages, one conversation a line", "chat.jsonl", { format: "chat" }],
  ["CSV of runs", "runs.csv", { format: "csv", rows: "runs" }],
  ["CSV of model calls", "calls.csv", { format: "csv", rows: "calls" }],
  ["CSV of tool calls", "tools.csv", { format: "csv", rows: "tools" }],
];

export class Overviews {
  #wanted = "";
  #isCurrent = true;
  /** @type {AbortController | undefined} */
  #request;

  /** @param {import("./charts.js").Narrow} narrow */
  constructor(narrow) {
    this.narrow = narrow;
  }

  /** The list has loaded, so the runs may have changed. */
  expire() {
    this.#isCurrent = false;
  }

  /**
   * Draws the charts if they have expired. A slow answer is waited for, unless the search changes.
   * @param {Record<string, string>} query
   */
  async show(query) {
    if (this.#isCurrent || (this.#request && this.#wanted === JSON.stringify(query))) return;
    this.#request?.abort();
    const { signal } = (this.#request = new AbortController());
    [this.#wanted, this.#isCurrent] = [JSON.stringify(query), true];
    // The list has the same query, and shows what is wrong with it.
    const overview = await loadOverview(query, signal).catch(() => undefined);
    if (signal.aborted) return;
    this.#request = undefined;
    const shown = overview?.total.runs ? overview : undefined;
    fill(byId("over-time", HTMLElement), shown && overTime(shown, this.narrow));
    fill(byId("by-name", HTMLElement), shown && byModelAndTool(shown, this.narrow));
    await this.show(query);
  }
}

/** @param {() => Record<string, string>} query */
export function setUpDownload(query) {
  const opener = fill(byId("download", HTMLButtonElement), icon("download"), "Download these");
  const menu = byId("formats", HTMLElement);
  /** @type {(file: string, parameters: Record<string, string>) => Promise<void>} */
  const download = async (file, parameters) => {
    menu.hidePopover();
    opener.disabled = true;
    try {
      save(await loadFile({ ...query(), ...parameters }), file);
    } catch (error) {
      notice(`The download failed: ${messageOf(error)}`);
    }
    opener.disabled = false;
  };
  fill(
    menu,
    FORMATS.map(([title, file, parameters]) => button("quiet", () => download(file, parameters), title)),
  );
}
