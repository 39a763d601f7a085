"""Real libraries on scripted models: the processor, `capture` and `convert` of their OTLP give one Trace."""

import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import openai
import pytest
import spanbridge
from openinference.instrumentation.openai import OpenAIInstrumentor
from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from pydantic_ai import Agent
from pydantic_ai.messages import ModelResponse, TextPart, ToolCallPart
from pydantic_ai.models.function import FunctionModel
from pydantic_ai.models.instrumented import InstrumentationSettings
from support import PATIENCE, provider_with, without_revision

QUESTION, ANSWER = "Do I need a coat in Zürich?", "Yes, it is cold."


def get_weather(city: str) -> str:
    """The weather in a city."""
    return f"Snow in {city}"


def pydantic_ai_agent(provider):
    replies = [[ToolCallPart("get_weather", {"city": "Zürich"}, "call_1")], [TextPart(ANSWER)]]
    model = FunctionModel(lambda *_: ModelResponse(replies.pop(0)))
    agent = Agent(model, name="forecaster", instructions="Be brief.", tools=[get_weather])
    Agent.instrument_all(InstrumentationSettings(tracer_provider=provider))
    try:
        agent.run_sync(QUESTION)
    finally:
        Agent.instrument_all(False)


def openinference_agent(provider):
    call = {"id": "call_1", "type": "function", "function": {"name": "get_weather", "arguments": '{"city": "Zürich"}'}}
    replies = [{"tool_calls": [call]}, {"content": ANSWER}]

    class Model(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["content-length"]))
            choice = {"index": 0, "finish_reason": "stop", "message": {"role": "assistant", **replies.pop(0)}}
            usage = {"prompt_tokens": 20, "completion_tokens": 5, "total_tokens": 25}
            self.send_response(200)
            self.send_header("content-type", "application/json")
            self.end_headers()
            body = {"id": f"r{len(replies)}", "model": "gpt-4o", "choices": [choice], "usage": usage}
            self.wfile.write(json.dumps(body).encode())

    server = HTTPServer(("127.0.0.1", 0), Model)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    client = openai.OpenAI(base_url=f"http://127.0.0.1:{server.server_port}", api_key="unused")
    history = [{"role": "system", "content": "Be brief."}, {"role": "user", "content": QUESTION}]
    OpenAIInstrumentor().instrument(tracer_provider=provider)
    try:
        with provider.get_tracer("app").start_as_current_span("request"):
            while (
                reply := client.chat.completions.create(model="gpt-4o", messages=history).choices[0].message
            ).tool_calls:
                result = get_weather(**json.loads(reply.tool_calls[0].function.arguments))
                history += [
                    reply.to_dict(),
                    {"role": "tool", "tool_call_id": reply.tool_calls[0].id, "content": result},
                ]
    finally:
        OpenAIInstrumentor().uninstrument()
        server.shutdown()
        server.server_close()


@pytest.mark.parametrize("agent", [pydantic_ai_agent, openinference_agent])
def test_every_way_gives_the_same_right_trace(agent, backend):
    delivered = []
    provider = provider_with(
        spanbridge.TraceProcessor(delivered.append, shutdown_timeout=PATIENCE),
        SimpleSpanProcessor(OTLPSpanExporter(f"{backend.url}/v1/traces", timeout=PATIENCE)),
    )
    with spanbridge.capture(provider) as captured:
        agent(provider)
    provider.shutdown()

    [trace] = spanbridge.convert([body for _, body in backend.requests])
    assert captured == [trace]
    assert [without_revision(it) for it in delivered] == [trace.to_dict()]
    assert (trace.first_system_prompt(), trace.last_user_text(), trace.last_assistant_text()) == (
        "Be brief.",
        QUESTION,
        ANSWER,
    )
    [(call, output)] = trace.function_call_pairs()
    assert (call.name, call.parsed_arguments(), output.text()) == ("get_weather", {"city": "Zürich"}, "Snow in Zürich")
    assert trace.summary().model_calls == 2
