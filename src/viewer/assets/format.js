// Figures for people. What is unknown gives an empty string, never a zero.

const numbers = new Intl.NumberFormat("en-US");
const times = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "medium" });
const rounded = new Intl.NumberFormat("en-US", { notation: "compact", maximumSignificantDigits: 3 });
/** @type {Intl.DateTimeFormatOptions} */
const MINUTES = { month: "short", day: "numeric", hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
const thisYear = new Intl.DateTimeFormat(undefined, { ...MINUTES, second: "2-digit" });
const otherYears = new Intl.DateTimeFormat(undefined, { ...MINUTES, year: "numeric" });

/** @param {unknown} count */
export function number(count) {
  return typeof count === "number" ? numbers.format(count) : "";
}

/** @param {number | null} count */
export function compact(count) {
  return count === null ? "" : (count < 100_000 ? numbers : rounded).format(count);
}

/**
 * @param {unknown} count
 * @param {string} label
 */
export function labelled(count, label) {
  return typeof count === "number" ? `${number(count)} ${label}` : "";
}

/**
 * @param {number | null | undefined} count
 * @param {string} noun
 */
export function counted(count, noun) {
  return labelled(count, count === 1 ? noun : `${noun}s`);
}

/** @param {number | null | undefined} seconds */
export function duration(seconds) {
  if (typeof seconds !== "number") return "";
  if (seconds < 0.00995) return `${(seconds * 1000).toFixed(1)} ms`;
  if (seconds < 0.9995) return `${Math.round(seconds * 1000)} ms`;
  if (seconds < 59.995) return `${seconds.toFixed(2)} s`;
  const whole = Math.round(seconds);
  if (whole < 3600) return `${Math.floor(whole / 60)}m ${whole % 60}s`;
  return `${Math.floor(whole / 3600)}h ${Math.floor(whole / 60) % 60}m`;
}

/**
 * A cost, marked as a lower bound where it leaves calls out, and as an estimate where it is one.
 * @param {Partial<Priced>} priced
 */
export function dollars({ cost: amount, unpriced_calls, cost_estimated }) {
  if (typeof amount !== "number") return "";
  const decimals = amount > 0 ? Math.min(Math.max(2 - Math.floor(Math.log10(amount)), 2), 12) : 2;
  return `${unpriced_calls ? "≥ " : ""}${cost_estimated ? "~" : ""}$${amount.toFixed(decimals)}`;
}

/**
 * Milliseconds since 1970, with the fraction that `Date` drops. A time without a zone is UTC.
 * @param {string | null | undefined} text
 */
export function instant(text) {
  const parts = /^(.*?\d:\d\d(?::\d\d)?)(\.\d+)?(.*)$/.exec(text ?? "");
  const whole = Date.parse(parts ? `${parts[1]}${parts[3] || "Z"}` : (text ?? ""));
  return Number.isNaN(whole) ? undefined : whole + Number(parts?.[2] ?? 0) * 1000;
}

/** @param {number | undefined} time */
export function dateAndTime(time) {
  return time === undefined ? "" : times.format(time);
}

/** @param {number | undefined} time */
export function shortTime(time) {
  if (time === undefined) return "";
  return (new Date(time).getFullYear() === new Date().getFullYear() ? thisYear : otherYears).format(time);
}

/** @param {(string | false | null | undefined)[]} facts */
export function joined(...facts) {
  return facts.filter(Boolean).join(" · ");
}

/**
 * A string as it is, and any other value as JSON.
 * @param {unknown} value
 */
export function textOf(value) {
  return typeof value === "string" ? value : (JSON.stringify(value) ?? "");
}

/** @param {unknown} error */
export function messageOf(error) {
  return error instanceof Error ? error.message : String(error);
}
