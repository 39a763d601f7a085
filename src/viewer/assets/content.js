// Users' content: no links, and no image that would have to be fetched.

import { button, el, fill, fold } from "./dom.js";
import { counted, textOf } from "./format.js";
import { markdown } from "./markdown.js";

const SHOWN_CHARACTERS = 6000;
const SHORT_LINE = 60;
const JSON_TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*":?|\{\s*\}|\[\s*\]|[{}[\],:]|[^\s"{}[\],:]+/g;
const MAX_INDENT = 20;

/**
 * Text, with a button in place of the end of a long one.
 * @param {string} whole
 * @param {"div" | "pre"} tag
 * @param {(source: string) => string | Node[]} render
 */
export function text(whole, tag = "div", render = (source) => source) {
  const block = el(tag, { class: "text", dir: "auto" }, render(whole.slice(0, SHOWN_CHARACTERS)));
  const rest = whole.length - SHOWN_CHARACTERS;
  const showAll = () => fill(block, render(whole));
  if (rest > 0) block.append(button("more", showAll, `Show ${counted(rest, "more character")}`));
  return block;
}

/**
 * A part of a reply, with its Markdown rendered. A structured answer is no Markdown.
 * @param {Part} written
 */
export function formatted(written) {
  const source = isReasoning(written) ? undefined : written.text;
  if (source === undefined) return part(written);
  return isJson(source) ? code(source) : el("div", "markdown", text(source, "div", markdown));
}

/**
 * Indented if it is JSON of some length. It works on the text, since parsing would round long numbers.
 * @param {unknown} value
 */
export function code(value) {
  const source = spelledOut(textOf(value));
  if (source.length < SHORT_LINE || source.length > 10 * SHOWN_CHARACTERS || !isJson(source))
    return text(source, "pre");
  const block = el("pre", "text");
  let depth = 0;
  const newLine = () => `\n${"  ".repeat(Math.min(depth, MAX_INDENT))}`;
  for (const [token] of source.matchAll(JSON_TOKEN)) {
    if (token === "{" || token === "[") depth++;
    if (token === "}" || token === "]") depth--;
    if (token === "}" || token === "]") block.append(newLine() + token);
    else if (token === "{" || token === "[" || token === ",") block.append(token + newLine());
    else if (token.endsWith(":")) block.append(el("span", "key", `${token} `));
    else block.append(token);
  }
  return block;
}

/**
 * JSON with the letters that Python escapes, and other text as it is.
 * @param {string} source
 */
export function spelledOut(source) {
  if (!source.includes("\\u") || !isJson(source)) return source;
  return source.replace(/\\(?:u(?!00[0-7])([0-9a-f]{4})|.)/gi, (escape, hex) =>
    hex ? String.fromCharCode(parseInt(hex, 16)) : escape,
  );
}

/** @param {string} source */
function isJson(source) {
  try {
    return typeof JSON.parse(source) === "object";
  } catch {
    return false;
  }
}

/** @param {Part} part */
export function isReasoning(part) {
  return part.type === "reasoning_text" || part.type === "summary_text";
}

/** @param {string | Part[]} content */
export function plainText(content) {
  return typeof content === "string"
    ? content
    : content.map((part) => part.text ?? part.refusal ?? `[${part.type}]`).join(" ");
}

/**
 * The start of some content, on one line.
 * @param {string | Part[]} content
 */
export function preview(content) {
  return el("span", "preview", plainText(content).slice(0, 300));
}

/** @param {Part} part */
export function part(part) {
  if (isReasoning(part))
    return fold("aside", [el("span", "label", "Reasoning"), preview([part])], () => [text(part.text ?? "")]);
  const words = part.text ?? part.refusal;
  if (words !== undefined) return part.type === "refusal" ? el("div", "failure", text(words)) : text(words);
  if (part.image_url?.startsWith("data:image/"))
    return el("img", { src: part.image_url, alt: "An image in the conversation" });
  const address = part.image_url ?? part.video_url ?? part.file_url ?? "";
  const place = address.startsWith("data:") ? address.split(/[;,]/, 1)[0].slice("data:".length) : address;
  const kind = el("span", "label", part.type.replace("input_", ""));
  return el("div", "attachment", kind, text([part.filename, place].filter(Boolean).join(" · ")));
}

/** @param {string | Part[]} output */
export function toolOutput(output) {
  return typeof output === "string" ? [code(output)] : output.map(part);
}

/**
 * Who an item is from, and what it holds.
 * @param {Item} item
 * @returns {{role: string, body: Node[]}}
 */
export function itemContent(item) {
  switch (item.type) {
    case "message":
      return { role: item.role, body: item.content.map(part) };
    case "function_call":
      return {
        role: "call",
        body: [el("div", "call-name", el("code", {}, item.name), item.call_id), code(item.arguments)],
      };
    case "function_call_output":
      return { role: "result", body: [el("div", "call-name", item.call_id), ...toolOutput(item.output)] };
    default:
      return { role: item.type === "custom_task_input_message" ? "user" : "assistant", body: [code(item.content)] };
  }
}

/**
 * @param {string} title
 * @param {(Node | string | false | undefined)[]} body
 */
export function section(title, body) {
  return el("section", {}, el("h3", {}, title), body);
}

/**
 * Names and values; those without a value are left out.
 * @param {[string, unknown][]} entries
 */
export function fields(entries) {
  const known = entries.filter(([, value]) => value !== undefined && value !== null && value !== "");
  /** @param {unknown} value */
  const shown = (value) => {
    const source = textOf(value);
    if (typeof value !== "object" || source.length < SHORT_LINE) return text(source);
    return fold("aside", [preview(source)], () => [code(source)]);
  };
  return el(
    "dl",
    "fields",
    known.flatMap(([name, value]) => [el("dt", {}, name), el("dd", {}, shown(value))]),
  );
}
