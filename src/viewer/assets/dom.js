// The only way that the viewer makes elements. Strings become text nodes, never markup.

/** @typedef {Node | string | false | null | undefined} Child */

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {string | Record<string, string>} attributes a class, or all attributes
 * @param {...(Child | Child[])} children
 */
export function el(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  const all = typeof attributes === "string" ? { class: attributes } : attributes;
  for (const [name, value] of Object.entries(all)) element.setAttribute(name, value);
  return fill(element, ...children);
}

/**
 * Replaces an element's children.
 * @template {Element} Parent
 * @param {Parent} parent
 * @param {...(Child | Child[])} children
 */
export function fill(parent, ...children) {
  parent.replaceChildren();
  for (const child of children.flat()) if (child) parent.append(child);
  return parent;
}

/**
 * @template {HTMLElement} Kind
 * @param {string} id
 * @param {new () => Kind} kind
 */
export function byId(id, kind) {
  const element = document.getElementById(id);
  if (element instanceof kind) return element;
  throw new Error(`the page has no #${id}`);
}

/**
 * @param {string | Record<string, string>} attributes
 * @param {() => void} action
 * @param {...(Child | Child[])} children
 */
export function button(attributes, action, ...children) {
  const element = el("button", attributes, ...children);
  element.addEventListener("click", action);
  return element;
}

/**
 * A collapsible section whose body is built when it first opens.
 * @param {string} className
 * @param {Child[]} summary
 * @param {() => Child[]} body
 */
export function fold(className, summary, body, open = false) {
  const details = el("details", className, el("summary", {}, summary));
  const build = () => {
    if (details.open && details.childElementCount === 1) details.append(el("div", "body", body()));
  };
  details.open = open;
  details.addEventListener("toggle", build);
  build();
  return details;
}

/**
 * Has the browser save a file.
 * @param {Blob} content
 * @param {string} name
 */
export function save(content, name) {
  const href = URL.createObjectURL(content);
  el("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

const ICONS = {
  agent: "M8 2v2.5M3.5 4.5h9v8h-9zM6 8v1M10 8v1",
  back: "M10 3 5 8l5 5",
  close: "m4 4 8 8M12 4l-8 8",
  download: "M8 2.5v8M4.5 7 8 10.5 11.5 7M3 13.5h10",
  model: "M8 2l1.6 4.4L14 8l-4.4 1.6L8 14 6.4 9.6 2 8l4.4-1.6z",
  next: "m6 3 5 5-5 5",
  span: "M2.5 4h11M5 8h5M8.5 12h5",
  theme: "M13.5 9.5a5.7 5.7 0 1 1-7-7 5 5 0 0 0 7 7z",
  tool: "m3 4.5 3.5 3.5L3 11.5M8.5 12H13",
};

/** @param {keyof typeof ICONS} name */
export function icon(name) {
  const namespace = "http://www.w3.org/2000/svg";
  const svg = document.createElementNS(namespace, "svg");
  svg.setAttribute("viewBox", "0 0 16 16");
  svg.setAttribute("aria-hidden", "true");
  svg.appendChild(document.createElementNS(namespace, "path")).setAttribute("d", ICONS[name]);
  return svg;
}
