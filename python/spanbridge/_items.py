"""The items that a conversation is made of."""

import json
from dataclasses import dataclass, field
from typing import Any, Literal

from . import _core

Json = dict[str, Any]
Status = Literal["in_progress", "completed", "incomplete"]


@dataclass(frozen=True)
class Message:
    """Something said. `content` is a list of Open Responses parts."""

    role: Literal["user", "assistant", "system", "developer"]
    content: list[Json]
    id: str
    status: Status

    def text(self) -> str:
        """The text of every part that has some, reasoning included, joined with newlines."""
        return _core.Trace.join_text(json.dumps(self.content))


@dataclass(frozen=True)
class FunctionCall:
    """A model's request to run a tool. `arguments` is JSON text."""

    name: str
    arguments: str
    call_id: str
    id: str
    status: Status

    def parsed_arguments(self) -> Any:
        """Raises `ValueError` where the model wrote invalid JSON."""
        return json.loads(self.arguments)


@dataclass(frozen=True)
class FunctionCallOutput:
    """What a tool returned: text, or a list of parts."""

    output: str | list[Json]
    call_id: str
    id: str
    status: Status

    def text(self) -> str:
        """The text of the result."""
        return self.output if isinstance(self.output, str) else _core.Trace.join_text(json.dumps(self.output))


@dataclass(frozen=True)
class CustomTask:
    """The input or the output of a task that is not a chat."""

    type: Literal["custom_task_input_message", "custom_task_output_message"]
    content: Any


Item = Message | FunctionCall | FunctionCallOutput | CustomTask
CallPair = tuple[FunctionCall, FunctionCallOutput | None]


@dataclass(frozen=True)
class Turn:
    """A user's message, with everything up to the next one."""

    user_message: Message
    assistant_items: list[Item]
    _pairs: list[CallPair] = field(repr=False)

    def assistant_messages(self) -> list[Message]:
        """What the assistant said in this turn."""
        return [it for it in self.assistant_items if isinstance(it, Message) and it.role == "assistant"]

    def function_calls(self) -> list[FunctionCall]:
        """The tool calls of this turn."""
        return [call for call, _ in self._pairs]

    def function_outputs(self) -> list[FunctionCallOutput]:
        """The tool results of this turn."""
        return [it for it in self.assistant_items if isinstance(it, FunctionCallOutput)]

    def function_call_pairs(self) -> list[CallPair]:
        """Each tool call with its result, if it has one."""
        return list(self._pairs)


def read_message(it: Json) -> Message:
    return Message(it["role"], it["content"], it["id"], it["status"])


def read_call(it: Json) -> FunctionCall:
    return FunctionCall(it["name"], it["arguments"], it["call_id"], it["id"], it["status"])


def read_output(it: Json) -> FunctionCallOutput:
    return FunctionCallOutput(it["output"], it["call_id"], it["id"], it["status"])


def read_pairs(pairs: list[Any]) -> list[CallPair]:
    return [(read_call(call), output and read_output(output)) for call, output in pairs]


def read_item(it: Json) -> Item:
    match it["type"]:
        case "message":
            return read_message(it)
        case "function_call":
            return read_call(it)
        case "function_call_output":
            return read_output(it)
        case kind:
            return CustomTask(kind, it["content"])
