// What the viewer reads of the API's answers. Only the type check uses this file.

type Fields = Record<string, unknown>;

interface Part {
  type: string;
  text?: string;
  refusal?: string;
  image_url?: string;
  video_url?: string;
  file_url?: string;
  filename?: string;
}

interface MessageItem {
  type: "message";
  role: string;
  status: string;
  content: Part[];
}
interface CallItem {
  type: "function_call";
  call_id: string;
  name: string;
  arguments: string;
  status: string;
}
interface OutputItem {
  type: "function_call_output";
  call_id: string;
  output: string | Part[];
  status: string;
}
interface TaskItem {
  type: "custom_task_input_message" | "custom_task_output_message";
  content: unknown;
}
type Item = MessageItem | CallItem | OutputItem | TaskItem;

interface AnyEvent {
  id: string;
  span_id?: string;
  timestamp?: string;
  metadata?: Fields;
}

interface ToolCall extends AnyEvent {
  type: "function_call_event";
  call_id: string;
  function: string;
  arguments: string;
  result: string | Part[];
  status: string;
  working_time?: number;
  error?: string;
  agent?: string;
  agent_span_id?: string;
}

interface ModelCall extends AnyEvent {
  type: "model_call_event";
  model: string;
  /** Its place in `LoadedTrace.context`. */
  input_context: number;
  output_items: Item[];
  usage?: { num_prompt_tokens?: number; num_completion_tokens?: number };
  tools?: string[];
  total_time?: number;
  error?: string;
}

interface SpanBegin extends AnyEvent {
  type: "span_begin";
  parent_span_id?: string;
  name: string;
  span_type?: string;
}

type TraceEvent =
  | ToolCall
  | ModelCall
  | SpanBegin
  | (AnyEvent & { type: "message_event"; item: Item })
  | (AnyEvent & { type: "span_end" })
  | (AnyEvent & { type: "compaction"; strategy: string; tokens_before?: number; tokens_after?: number })
  | (AnyEvent & { type: "error"; message: string; traceback?: string })
  | (AnyEvent & { type: "custom"; name: string; data: Fields });

interface Trace {
  items: Item[];
  events?: TraceEvent[];
  span_id?: string;
  metadata?: {
    trace_id?: string;
    agent?: string;
    model?: string;
    created_at?: string;
    total_time?: number;
    total_tokens?: number;
    error?: string;
    extra?: Fields;
  };
}

interface LoadedTrace {
  trace: Trace;
  /** The bytes as they were served. */
  bytes: Uint8Array<ArrayBuffer>;
  context(call: ModelCall): Item[];
}

/** An event with what belongs under it: a span's events, or the sub-agent that a call ran. */
interface Step {
  event: TraceEvent;
  children: Step[];
  /** Milliseconds since 1970. */
  start?: number;
  seconds?: number;
}

interface Priced {
  cost: number | null;
  cost_estimated: boolean;
  unpriced_calls: number;
}

interface RunRow extends Priced {
  trace_id: string;
  trace_ids?: string[];
  started_at: string | null;
  duration: number | null;
  agents: string[];
  models: string[];
  input: string | null;
  output: string | null;
  turns: number;
  tokens: { total: number | null };
  error: string | null;
  service: string | null;
  source: string | null;
  warnings: string[];
  running: boolean;
}

interface RunPage {
  traces: RunRow[];
  total: number;
  next_cursor?: string | null;
  version: number;
  live: boolean;
  complete: boolean;
}

interface Totals extends Priced {
  runs: number;
  runs_with_errors: number;
  tokens: { total: number | null; output: number | null };
  p50: number | null;
  p95: number | null;
}

interface Period extends Totals {
  /** Seconds since 1970. */
  start: number;
}

interface Share extends Priced {
  name: string;
  calls: number;
  failed_calls: number;
  mean_duration: number | null;
  tokens: number | null;
}

interface Overview {
  total: Totals;
  period_seconds: number;
  periods: Period[];
  models: Share[];
  tools: Share[];
}
