// Sends one agent run, a log and a metric through the Node.js SDK, set up by OTEL_* variables.
import process from "node:process";

import { DiagConsoleLogger, DiagLogLevel, diag, metrics, trace } from "@opentelemetry/api";
import { logs } from "@opentelemetry/api-logs";
import { NodeSDK } from "@opentelemetry/sdk-node";

// The exporters only log their failures; check.py wants standard error empty.
diag.setLogger(new DiagConsoleLogger(), DiagLogLevel.WARN);
const sdk = new NodeSDK({ autoDetectResources: false });
sdk.start();

const tracer = trace.getTracer("interop");
const agent = { "gen_ai.operation.name": "invoke_agent", "gen_ai.agent.name": process.argv[2] };
const answer = [{ role: "assistant", parts: [{ type: "text", content: "Olá ☀" }] }];
const chat = { "gen_ai.operation.name": "chat", "gen_ai.output.messages": JSON.stringify(answer) };
tracer.startActiveSpan("invoke_agent", { attributes: agent }, (run) => {
  tracer.startActiveSpan("chat", { attributes: chat }, (call) => {
    call.setAttribute("gen_ai.usage.input_tokens", 7);
    logs.getLogger("interop").emit({ eventName: "gen_ai.user.message", body: { content: "Hello" } });
    call.end();
  });
  run.end();
});
metrics.getMeter("interop").createCounter("runs").add(1);
await sdk.shutdown();
