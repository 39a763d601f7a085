// The Markdown that models write, as elements. HTML stays text, a link is its label and its address,
// and an image is never fetched. Whatever is not clearly Markdown is left as it was written.

import { el } from "./dom.js";

const MAX_DEPTH = 8;
/** A longer line is left as it is, so that no text makes the page slow. */
const MAX_LINE = 10_000;
const FENCE = /^ {0,3}(`{3,}(?=[^`]*$)|~{3,})(.*)$/;
const HEADING = /^ {0,3}(#{1,6}) +(\S.*)$/;
const RULE = /^ {0,3}([-*_])(?: *\1){2,} *$/;
const QUOTE = /^ {0,3}> ?/;
const ITEM = /^ {0,3}(?:[-*+]|(\d{1,9})[.)]) +(?=\S)/;
const TABLE_RULE = /^ *:?-+:? *$/;
const INLINE = new RegExp(
  [
    /\\(?<escaped>[*_`~[\]])/,
    /(?<!`)(?<ticks>`{1,2})(?<code>[^`].{0,500}?)\k<ticks>(?!`)/,
    /(?<image>!?)\[(?<label>[^[\]]{0,500})\]\((?<address>[^\s()]{1,2000})\)/,
    /(?<![\p{L}\p{N}*_~/])(?<mark>\*{1,3}|~~|_)(?<inner>[^\s*_~](?:.{0,500}?[^\s])??)\k<mark>(?![\p{L}\p{N}*_~])/u,
  ]
    .map((pattern) => pattern.source)
    .join("|"),
  "gu",
);

/** @param {string} source */
export function markdown(source) {
  return blocks(source.split(/\r?\n/), 0);
}

/**
 * @param {string[]} lines
 * @param {number} depth
 * @returns {HTMLElement[]}
 */
function blocks(lines, depth) {
  if (depth > MAX_DEPTH) return [el("p", {}, lines.join("\n"))];
  /** @type {HTMLElement[]} */
  const made = [];
  let at = 0;
  /**
   * The current line, and those after it that belong with it.
   * @param {(line: string) => unknown} belongs
   */
  const take = (belongs) => {
    const from = at++;
    while (at < lines.length && belongs(lines[at])) at++;
    return lines.slice(from, at);
  };
  /** @type {HTMLElement | undefined} */
  let list;
  while (at < lines.length) {
    const line = lines[at];
    const [fence, heading, item] = [FENCE, HEADING, ITEM].map(
      (pattern) => line.length < MAX_LINE && pattern.exec(line),
    );
    if (!line.trim()) {
      at++;
    } else if (fence) {
      const body = take((next) => !(next.trim().startsWith(fence[1]) && /^([`~])\1*$/.test(next.trim()))).slice(1);
      at++;
      made.push(el("pre", { class: "text", "data-language": fence[2].trim() }, body.join("\n")));
    } else if (heading) {
      at++;
      made.push(el("p", { role: "heading", "aria-level": `${heading[1].length + 1}` }, inline(heading[2], 0)));
    } else if (isRule(line)) {
      at++;
      made.push(el("hr"));
    } else if (QUOTE.test(line)) {
      const quoted = take((next) => QUOTE.test(next)).map((next) => next.replace(QUOTE, ""));
      made.push(el("blockquote", {}, blocks(quoted, depth + 1)));
    } else if (item) {
      const tag = item[1] ? "ol" : "ul";
      if (list !== made.at(-1) || list?.localName !== tag) made.push((list = el(tag)));
      const inside = " ".repeat(item[0].search(/\S/) + 2);
      const [first, ...rest] = take((next) => next.startsWith(inside) || !next.trim());
      const body = rest.map((next) => next.slice(Math.min(item[0].length, Math.max(next.search(/\S/), 0))));
      list.append(
        el("li", item[1] ? { value: item[1] } : {}, blocks([first.slice(item[0].length), ...body], depth + 1)),
      );
    } else if (startsTable(lines, at)) {
      made.push(table(take((next) => next.includes("|"))));
    } else {
      const paragraph = take((next) => next.trim() && !startsBlock(next) && !startsTable(lines, at));
      const parts = paragraph.flatMap((next) => ["\n", ...inline(next, 0)]);
      made.push(el("p", {}, parts.slice(1)));
    }
  }
  return made;
}

/** @param {string} line */
function isRule(line) {
  return line.length < MAX_LINE && RULE.test(line);
}

/** @param {string} line */
function startsBlock(line) {
  return isRule(line) || (line.length < MAX_LINE && [FENCE, HEADING, QUOTE, ITEM].some((it) => it.test(line)));
}

/**
 * @param {string[]} lines
 * @param {number} at
 */
function startsTable(lines, at) {
  const [head, rule = ""] = [lines[at], lines[at + 1]];
  return head.includes("|") && rule.includes("|") && cells(rule).every((cell) => TABLE_RULE.test(cell));
}

/** @param {string} line */
function cells(line) {
  const bare = line.trim().replace(/^\||(?<!\\)\|$/g, "");
  return bare.split(/(?<!\\)\|/).map((cell) => cell.trim().replaceAll("\\|", "|"));
}

/** @param {string[]} lines */
function table([head, rule, ...body]) {
  const sides = cells(rule).map((cell) => (!cell.endsWith(":") ? "" : cell.startsWith(":") ? "center" : "end"));
  /** @type {(line: string, tag: "th" | "td") => HTMLElement} */
  const row = (line, tag) =>
    el(
      "tr",
      {},
      cells(line).map((cell, at) => el(tag, sides[at] ?? "", inline(cell, 0))),
    );
  return el("table", {}, [row(head, "th"), ...body.map((line) => row(line, "td"))]);
}

/**
 * @param {string} line
 * @param {number} depth
 * @returns {(Node | string)[]}
 */
function inline(line, depth) {
  if (line.length > MAX_LINE || depth > MAX_DEPTH) return [line];
  const parts = [];
  let from = 0;
  for (const { 0: whole, index, groups = {} } of line.matchAll(INLINE)) {
    const { escaped, code, image, label, address, mark, inner } = groups;
    parts.push(line.slice(from, index));
    from = index + whole.length;
    if (escaped) parts.push(escaped);
    else if (code) parts.push(el("code", {}, code));
    else if (address)
      parts.push(image && "image: ", ...inline(label, depth + 1), el("span", "address", ` (${address})`));
    else if (mark === "***") parts.push(el("strong", {}, el("em", {}, inline(inner, depth + 1))));
    else parts.push(el(mark === "**" ? "strong" : mark === "~~" ? "del" : "em", {}, inline(inner, depth + 1)));
  }
  return [...parts, line.slice(from)];
}
