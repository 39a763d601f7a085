"""A model on loopback that speaks OpenAI's Chat Completions and Responses, and Gemini for ADK."""

import json
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

INPUT_TOKENS, OUTPUT_TOKENS = 100, 7


@dataclass(frozen=True)
class Call:
    """A reply that asks for a tool. Any other reply is text."""

    name: str
    arguments: dict


class ScriptedModel(ThreadingHTTPServer):
    """Gives `replies` in order, and keeps the path of every request in `requests`."""

    def __init__(self, replies):
        super().__init__(("127.0.0.1", 0), Handler)
        self.replies, self.requests = list(replies), []
        self.url = f"http://127.0.0.1:{self.server_port}"


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        request = json.loads(self.rfile.read(int(self.headers["content-length"])))
        self.server.requests.append(self.path)
        write = next((write for end, write in FORMATS.items() if self.path.endswith(end)), None)
        if not write or not self.server.replies:
            # Clients do not retry this status.
            self.send_error(400, "The script has no reply to this request")
            return
        body = write(self.server.replies.pop(0), len(self.server.requests), request)
        if isinstance(body, list):
            kind, text = "text/event-stream", "".join(f"data: {it}\n\n" for it in [*map(json.dumps, body), "[DONE]"])
        else:
            kind, text = "application/json", json.dumps(body)
        self.send_response(200)
        self.send_header("content-type", kind)
        self.send_header("content-length", str(len(text)))
        self.end_headers()
        self.wfile.write(text.encode())

    def log_message(self, *_):
        pass


def chat_completion(reply, number, request):
    """One body, or a list of chunks where the request asks for a stream, as Strands does."""
    if isinstance(reply, Call):
        function = {"name": reply.name, "arguments": json.dumps(reply.arguments)}
        call = {"index": 0, "id": f"call_{number}", "type": "function", "function": function}
        message, finish = {"role": "assistant", "content": None, "tool_calls": [call]}, "tool_calls"
    else:
        message, finish = {"role": "assistant", "content": reply}, "stop"
    head = {"id": f"chatcmpl-{number}", "created": 1, "model": request["model"]}
    usage = {
        "prompt_tokens": INPUT_TOKENS,
        "completion_tokens": OUTPUT_TOKENS,
        "total_tokens": INPUT_TOKENS + OUTPUT_TOKENS,
    }
    if not request.get("stream"):
        choice = {"index": 0, "message": message, "finish_reason": finish}
        return head | {"object": "chat.completion", "choices": [choice], "usage": usage}
    head["object"] = "chat.completion.chunk"
    return [
        head | {"choices": [{"index": 0, "delta": message, "finish_reason": None}]},
        head | {"choices": [{"index": 0, "delta": {}, "finish_reason": finish}]},
        head | {"choices": [], "usage": usage},
    ]


def response(reply, number, request):
    if isinstance(reply, Call):
        arguments = json.dumps(reply.arguments)
        item = {"type": "function_call", "call_id": f"call_{number}", "name": reply.name, "arguments": arguments}
    else:
        part = {"type": "output_text", "text": reply, "annotations": []}
        item = {"type": "message", "role": "assistant", "content": [part]}
    return {
        "id": f"resp_{number}",
        "object": "response",
        "created_at": 1,
        "status": "completed",
        "model": request["model"],
        "instructions": request.get("instructions"),
        "output": [item | {"id": f"item_{number}", "status": "completed"}],
        "parallel_tool_calls": True,
        "tool_choice": "auto",
        "tools": request.get("tools", []),
        "usage": {
            "input_tokens": INPUT_TOKENS,
            "output_tokens": OUTPUT_TOKENS,
            "total_tokens": INPUT_TOKENS + OUTPUT_TOKENS,
            "input_tokens_details": {"cached_tokens": 0, "cache_write_tokens": 0},
            "output_tokens_details": {"reasoning_tokens": 0},
        },
    }


def gemini_content(reply, number, _request):
    part = (
        {"functionCall": {"name": reply.name, "args": reply.arguments}} if isinstance(reply, Call) else {"text": reply}
    )
    return {
        "responseId": f"gemini-{number}",
        "candidates": [{"index": 0, "content": {"role": "model", "parts": [part]}, "finishReason": "STOP"}],
        "usageMetadata": {
            "promptTokenCount": INPUT_TOKENS,
            "candidatesTokenCount": OUTPUT_TOKENS,
            "totalTokenCount": INPUT_TOKENS + OUTPUT_TOKENS,
        },
    }


FORMATS = {"/chat/completions": chat_completion, "/responses": response, ":generateContent": gemini_content}
