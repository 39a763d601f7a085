// Every model call repeats the history, so a long run's JSON is mostly contexts that nobody opens.
// They are stepped over as bytes, and parsed one at a time when asked for.

const [QUOTE, BACKSLASH, OPEN_LIST, CLOSE_LIST, OPEN_OBJECT, CLOSE_OBJECT] = new TextEncoder().encode('"\\[]{}');
const KEY = new TextEncoder().encode('"input_context":[');
/** An event's keys are inside the Trace, its `events` and the event. */
const EVENT_DEPTH = 3;

/**
 * @param {Uint8Array<ArrayBuffer>} bytes a Trace as the API serves it, without spaces
 * @returns {LoadedTrace}
 */
export function parseTrace(bytes) {
  const decoder = new TextDecoder();
  const contexts = findContexts(bytes);
  let [outline, from] = ["", 0];
  contexts.forEach(([start, end], place) => {
    outline += decoder.decode(bytes.subarray(from, start)) + place;
    from = end;
  });
  return {
    bytes,
    trace: JSON.parse(outline + decoder.decode(bytes.subarray(from))),
    context: (call) => JSON.parse(decoder.decode(bytes.subarray(...contexts[call.input_context]))),
  };
}

/**
 * Where each `input_context` starts and ends.
 * @param {Uint8Array} bytes
 */
function findContexts(bytes) {
  /** @type {[number, number][]} */
  const found = [];
  let [depth, start] = [0, -1];
  for (let at = 0; at < bytes.length; at++) {
    const byte = bytes[at];
    if (byte === QUOTE) {
      if (depth === EVENT_DEPTH && isKey(bytes, at)) start = at + KEY.length - 1;
      for (at++; at < bytes.length && bytes[at] !== QUOTE; at++) if (bytes[at] === BACKSLASH) at++;
    } else if (byte === OPEN_LIST || byte === OPEN_OBJECT) {
      depth++;
    } else if ((byte === CLOSE_LIST || byte === CLOSE_OBJECT) && --depth === EVENT_DEPTH && start >= 0) {
      found.push([start, at + 1]);
      start = -1;
    }
  }
  return found;
}

/**
 * @param {Uint8Array} bytes
 * @param {number} at
 */
function isKey(bytes, at) {
  return KEY.every((byte, offset) => bytes[at + offset] === byte);
}
