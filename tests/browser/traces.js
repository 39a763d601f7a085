// Traces too large or too odd to record.

/**
 * @param {string} role
 * @param {string} text
 */
export function message(role, text) {
  return { type: "message", role, content: [{ type: role === "assistant" ? "output_text" : "input_text", text }] };
}

/** @param {number} seconds */
function time(seconds) {
  return new Date(Date.UTC(2026, 0, 1, 0, 0, seconds)).toISOString();
}

/** @param {number} count */
export function manyRuns(count) {
  return Array.from({ length: count }, (_, n) => ({
    items: [message("user", `Question ${n}.`), message("assistant", `Answer ${n}.`)],
    metadata: { trace_id: `run${n}`, agent: `agent${n % 4}`, created_at: time(n), error: n % 100 ? null : "Timed out" },
  }));
}

/** Four runs, each of which stands out in one column. */
export function differentRuns() {
  /** @type {(question: string, minute: number, seconds: number, model: string, tokens: number, more: object) => object} */
  const run = (question, minute, seconds, model, tokens, more) => {
    const [timestamp, usage] = [time(60 * minute), { num_prompt_tokens: tokens, num_completion_tokens: tokens }];
    const tool = { call_id: "c", function: 'look "up"', arguments: "{}", result: "", status: "completed", timestamp };
    const events = [
      { item: message("user", question), timestamp },
      { model, input_context: [], output_items: [], usage, total_time: seconds, timestamp },
      ...(minute ? [tool] : []),
    ];
    return { items: [], events, metadata: { trace_id: question, created_at: timestamp, total_time: seconds, ...more } };
  };
  return [
    run("Cut?", 0, 1, "own", 50, { extra: { diagnostics: [{ code: "content_truncated", message: "", loss: true }] } }),
    run("Costly?", 10, 2, "gpt-4o", 100_000, { extra: { resource: { "service.name": "shop" } } }),
    run("Slow?", 20, 30, "gpt-4o-mini", 10, { error: "Timed out" }),
    { items: [message("user", "Untimed?")] },
  ];
}

/** A run of ten seconds: two idle ones, a side call, many events, and a call that fills the last half. */
export function judgedRun() {
  /** @type {(span_id: string, name: string, parent_span_id: string) => object} */
  const span = (span_id, name, parent_span_id) => ({ span_id, name, parent_span_id, attributes: { kept: name } });
  const call = { model: "m", input_context: [], output_items: [message("assistant", "Route: billing")] };
  const side = { span_id: "side", timestamp: time(2) };
  const events = [
    { item: message("user", "Why this bill?"), timestamp: time(2) },
    { type: "span_begin", ...side, name: "router", span_type: "side_call", metadata: { evidence: "marker" } },
    { ...call, ...side, total_time: 1, metadata: { spans: [span("b", "route", "a")] } },
    { type: "span_end", span_id: "side", timestamp: time(3) },
    ...[1, 2, 3].map((n) => ({ name: "tick", data: { n }, timestamp: time(4) })),
    { ...call, timestamp: time(5), total_time: 5, metadata: { spans: [span("c", "answer", "a")] } },
  ];
  const spans = [span("a", "request", "gone"), span("x", "loop", "y"), span("y", "pool", "x")];
  const diagnostics = [{ code: "parent_missing", span_id: "a", message: "The parent is not there." }];
  return { items: [], events, metadata: { created_at: time(0), total_time: 10, extra: { spans, diagnostics } } };
}

/**
 * A tool loop whose last model call gets the whole history, and the others a window of it.
 * @param {number} calls
 */
export function longRun(calls) {
  /** @type {object[]} */
  const history = [message("user", "Read every page.")];
  /** @type {object[]} */
  const events = [{ type: "message_event", item: history[0], timestamp: time(0) }];
  for (let n = 1; n <= calls; n++) {
    const call = { call_id: `call${n}`, arguments: `{"page": ${n}}` };
    const request = { type: "function_call", name: "read", ...call };
    const result = `Text of page ${n}, with "quotes", a \\ and "input_context":[`;
    const input_context = history.slice(n === calls ? 0 : -20);
    events.push(
      {
        type: "model_call_event",
        model: "m",
        input_context,
        output_items: [request],
        total_time: 1,
        timestamp: time(2 * n),
      },
      {
        type: "function_call_event",
        function: "read",
        ...call,
        result,
        status: "completed",
        working_time: 1,
        timestamp: time(2 * n + 1),
      },
    );
    history.push(request, { type: "function_call_output", call_id: call.call_id, output: result });
  }
  return { items: [], events, metadata: { trace_id: "long" } };
}

/**
 * A Trace with different markup in every text field, and the list of it.
 * @param {string} elsewhere the address that the markup and the attachments would load
 */
export function markedUp(elsewhere) {
  /** @type {string[]} */
  const planted = [];
  const m = () => {
    planted.push(
      `"'></pre><img class=planted src=${elsewhere} onerror=alert(${planted.length})><script>alert()</script>&lt;`,
    );
    return planted[planted.length - 1];
  };
  const [span, call_id] = ["<b>span</b>", m()];
  const content = [
    { type: "input_text", text: m() },
    { type: "input_image", image_url: `${elsewhere}/${m()}` },
    { type: "input_video", video_url: `javascript:${m()}` },
    { type: "input_file", filename: m(), file_url: m() },
  ];
  const reply = [
    { type: "reasoning_text", text: m() },
    { type: "refusal", refusal: m() },
  ];
  const events = [
    { type: "message_event", item: message("system", m()) },
    { type: "message_event", item: { role: "user", content } },
    { type: "message_event", item: { type: "custom_task_input_message", content: m() } },
    {
      type: "model_call_event",
      model: m(),
      input_context: [
        { call_id, name: m(), arguments: m() },
        { call_id, output: m() },
      ],
      output_items: [{ role: "assistant", content: reply }],
      tools: [m()],
      error: m(),
      metadata: { [m()]: m() },
    },
    {
      type: "function_call_event",
      call_id,
      function: m(),
      arguments: m(),
      result: m(),
      error: m(),
      status: "incomplete",
      agent: m(),
      agent_span_id: span,
      metadata: { handoff: true },
    },
    { type: "span_begin", span_id: span, name: m(), span_type: m(), metadata: { input: m(), output: m(), error: m() } },
    { type: "message_event", span_id: span, item: message("assistant", m()), metadata: { agent: m() } },
    { type: "span_end", span_id: span },
    { type: "error", message: m(), traceback: m() },
    { type: "custom", name: m(), data: { "<i class=planted>": "</i>" } },
  ];
  const extra = {
    conversation_id: m(),
    final_output: m(),
    [m()]: m(),
    diagnostics: [{ code: m(), message: m(), loss: true, span_id: span }],
    resource: { "service.name": "<i class=planted>" },
    spans: [{ span_id: span, name: m(), attributes: { [m()]: m() } }],
  };
  const metadata = { trace_id: m(), agent: m(), model: m(), error: m(), source_type: m(), source_uri: m(), extra };
  return { trace: { items: [], events, metadata }, planted };
}
