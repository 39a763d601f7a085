// The HTTP API. Addresses are relative, so the viewer also works under a proxy's prefix.

import { byId } from "./dom.js";
import { parseTrace } from "./parse.js";

/** @type {Promise<void> | undefined} */
let signingIn;

function askForToken() {
  const dialog = byId("sign-in", HTMLDialogElement);
  const field = byId("token", HTMLInputElement);
  const wrong = sessionStorage.getItem("token");
  byId("sign-in-hint", HTMLElement).textContent = wrong ? "That token was refused." : "It was set with --token.";
  dialog.showModal();
  /** @type {Promise<void>} */
  const entered = new Promise((resolve) => {
    dialog.onclose = () => {
      sessionStorage.setItem("token", field.validity.valid ? field.value : "");
      field.value = "";
      signingIn = undefined;
      resolve();
    };
  });
  return entered;
}

/**
 * @param {string} path
 * @param {Record<string, string>} query
 * @param {AbortSignal} [signal]
 * @returns {Promise<Response>}
 */
async function get(path, query, signal) {
  const token = sessionStorage.getItem("token");
  const parameters = new URLSearchParams(Object.entries(query).filter(([, value]) => value));
  const headers = new Headers(token ? { authorization: `Bearer ${token}` } : {});
  const response = await fetch(`api/${path}?${parameters}`, { headers, signal });
  if (response.status === 401) {
    if (token === sessionStorage.getItem("token")) await (signingIn ??= askForToken());
    return get(path, query, signal);
  }
  if (response.ok) return response;
  const body = await response.json().catch(() => ({}));
  throw new Error(body.message ?? `The server answered ${response.status}.`);
}

/**
 * @param {Record<string, string>} query
 * @param {AbortSignal} signal
 * @returns {Promise<RunPage>}
 */
export async function listRuns(query, signal) {
  return (await get("traces", query, signal)).json();
}

/**
 * @param {Record<string, string>} query
 * @param {AbortSignal} signal
 * @returns {Promise<Overview>}
 */
export async function loadOverview(query, signal) {
  return (await get("overview", query, signal)).json();
}

/**
 * A link could not carry the token, so the file passes through the page.
 * @param {Record<string, string>} query
 */
export async function loadFile(query) {
  return (await get("download", query)).blob();
}

/**
 * @param {string} id
 * @param {boolean} grouped
 * @param {AbortSignal} signal
 */
export async function loadTrace(id, grouped, signal) {
  const response = await get(`traces/${encodeURIComponent(id)}`, { group_by: grouped ? "conversation" : "" }, signal);
  return parseTrace(new Uint8Array(await response.arrayBuffer()));
}

/**
 * Waits a while for the stored runs to change, and says whether they did.
 * @param {number} version
 * @param {AbortSignal} signal
 */
export async function changedSince(version, signal) {
  return (await (await get("changes", { after: String(version) }, signal)).json()).version !== version;
}
