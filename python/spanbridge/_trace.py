"""One agent run."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, cast, final

from . import _core
from ._items import (
    CallPair,
    FunctionCall,
    FunctionCallOutput,
    Item,
    Json,
    Message,
    Turn,
    read_item,
    read_message,
    read_output,
    read_pairs,
)
from ._notebook import to_html
from ._options import Path, load_prices
from ._summary import Diagnostic, ModelCall, Summary, read_model_call, read_summary
from ._work import Retrieval, ToolCall, read_retrieval

_CHARACTERS_IN_REPR = 40


@final
class Trace:
    """The main agent's conversation as Open Responses items, and an event stream of everything that happened.

    It cannot be changed. The helpers have the names and meanings of the Rust type's; those for messages and calls
    look at the main agent's conversation from the user's first message on.
    """

    __slots__ = ("_native",)

    def __init__(self, native: _core.Trace) -> None:
        if not isinstance(native, _core.Trace):
            raise TypeError("use Trace.from_json, Trace.from_dict or spanbridge.convert")
        self._native = native

    @staticmethod
    def from_json(text: str | bytes) -> Trace:
        """Raises `ValueError`, with the place and the cause, for JSON that is no Trace."""
        return Trace(_core.Trace(text if isinstance(text, str) else text.decode()))

    @staticmethod
    def from_dict(fields: Mapping[str, Any]) -> Trace:
        """The Trace that `to_dict` gave."""
        return Trace.from_json(json.dumps(dict(fields)))

    def to_json(self) -> str:
        """The Trace on one line."""
        return self._native.to_json()

    def to_dict(self) -> Json:
        """The Trace as plain values."""
        return cast(Json, json.loads(self.to_json()))

    def to_chat(self) -> Json:
        """`{"messages": [...], "tools": [...]}` in OpenAI's chat format."""
        return cast(Json, json.loads(self._native.to_chat()))

    def to_otlp(self) -> bytes:
        """An OTLP protobuf request of spans in the GenAI conventions, which converts back to this Trace."""
        return self._native.to_otlp()

    @property
    def items(self) -> list[Item]:
        """The main agent's whole conversation, instructions and earlier turns included."""
        return _items(self._native.items())

    @property
    def metadata(self) -> Json:
        """Facts about the run, such as `agent`, `model` and `created_at`."""
        return json.loads(self._native.metadata()) or {}

    @property
    def labels(self) -> Json:
        """Those that were given to `turn`."""
        labels = self.extra("labels")
        return labels if isinstance(labels, dict) else {}

    @property
    def span_id(self) -> str | None:
        """On one of `spans()`, the id of the span that it shows."""
        return self._native.span()[0]

    @property
    def span_name(self) -> str | None:
        """On one of `spans()`, the name of the sub-agent or of the work."""
        return self._native.span()[1]

    @property
    def span_type(self) -> str | None:
        """On one of `spans()`, a type such as `agent`, `side_call` or `retrieval`."""
        return self._native.span()[2]

    def trace_id(self) -> str | None:
        """The id of the trace that it was made from."""
        return self._native.trace_id()

    def extra(self, key: str) -> Any:
        """One entry of `metadata["extra"]`, such as `conversation_id`; `None` when it is absent."""
        return json.loads(self._native.extra(key))

    def events(self) -> list[Json]:
        """Everything that happened, in order, as plain values."""
        return cast(list[Json], json.loads(self._native.events()))

    def spans(self) -> list[Trace]:
        """Each sub-agent, side call or other work directly below, as a Trace of its own."""
        return [Trace(child) for child in self._native.spans()]

    def diagnostics(self) -> list[Diagnostic]:
        """What was missing, cut off, guessed or not understood."""
        return [Diagnostic(**it) for it in json.loads(self._native.diagnostics())]

    def summary(self, *, prices: Path | None = None, estimates: bool = True) -> Summary:
        """Calls that report no cost get it from the list at `prices`, or else from the built-in list prices."""
        return read_summary(json.loads(self._native.summary(load_prices(prices, estimates))))

    def model_calls(self, *, prices: Path | None = None, estimates: bool = True) -> list[ModelCall]:
        """Every request to a model, those of sub-agents and side calls included."""
        return [read_model_call(it) for it in json.loads(self._native.model_calls(load_prices(prices, estimates)))]

    def tool_calls(self, *, sub_agents: bool = False) -> list[ToolCall]:
        """The main agent's tool calls in this run, without those that it was only told about from earlier turns."""
        return [ToolCall(**it) for it in json.loads(self._native.tool_calls(sub_agents))]

    def retrievals(self) -> list[Retrieval]:
        """Each search for documents, wherever in the run it was made."""
        return [read_retrieval(it) for it in json.loads(self._native.retrievals())]

    def preamble(self) -> list[Item]:
        """Everything before the user's first message."""
        return _items(self._native.preamble())

    def conversation_items(self) -> list[Item]:
        """Everything from the user's first message on."""
        return _items(self._native.conversation_items())

    def turns(self) -> list[Turn]:
        """The conversation, split at each of the user's messages."""
        return [
            Turn(read_message(message), [read_item(it) for it in items], read_pairs(pairs))
            for message, items, pairs in json.loads(self._native.turns())
        ]

    def system_messages(self) -> list[Message]:
        """The instructions."""
        return _messages(self._native.system_messages())

    def user_messages(self) -> list[Message]:
        """What the user said, in every turn."""
        return _messages(self._native.user_messages())

    def assistant_messages(self) -> list[Message]:
        """What the main agent said, in every turn."""
        return _messages(self._native.assistant_messages())

    def first_system_prompt(self) -> str | None:
        """The text of the first instructions."""
        return self._native.first_system_prompt()

    def last_user_text(self) -> str | None:
        """The text of the user's last message: the question."""
        return self._native.last_user_text()

    def last_assistant_text(self) -> str | None:
        """The text of the main agent's last message."""
        return self._native.last_assistant_text()

    def function_calls(self) -> list[FunctionCall]:
        """Every tool call in the conversation, those of earlier turns too. `tool_calls` gives only this run's."""
        return [call for call, _ in self.function_call_pairs()]

    def function_calls_named(self, name: str) -> list[FunctionCall]:
        """Those of `function_calls` that ask for this tool."""
        return [call for call in self.function_calls() if call.name == name]

    def function_outputs(self) -> list[FunctionCallOutput]:
        """Every tool result in the conversation."""
        return [read_output(it) for it in json.loads(self._native.function_outputs())]

    def function_output(self, call_id: str) -> FunctionCallOutput | None:
        """The result of one tool call."""
        found = json.loads(self._native.function_output(call_id))
        return read_output(found) if found else None

    def function_call_pairs(self) -> list[CallPair]:
        """Each tool call with its result, if it has one."""
        return read_pairs(json.loads(self._native.function_call_pairs()))

    def plain_messages(self) -> list[dict[str, str]]:
        """The conversation as `{"role", "content"}`, tool calls and results among them."""
        return cast(list[dict[str, str]], json.loads(self._native.plain_messages()))

    def __str__(self) -> str:
        return self._native.show(True, False).rstrip()

    def __repr__(self) -> str:
        name = self.span_name or (self.trace_id() or "")[:8]
        texts = [_beginning(text) for text in (self.last_user_text(), self.last_assistant_text())]
        return f"<Trace {name!r}: {texts[0]!r} -> {texts[1]!r}>"

    def _repr_html_(self) -> str:
        return to_html(self._native.show(False, True).rstrip().replace("; see --full)", "; print it for all)"))

    def __eq__(self, other: object) -> bool:
        return self._native == other._native if isinstance(other, Trace) else NotImplemented

    def __reduce__(self) -> tuple[object, tuple[str]]:
        return Trace.from_json, (self.to_json(),)


def each_trace(traces: Trace | Iterable[Trace]) -> Iterator[_core.Trace]:
    for trace in [traces] if isinstance(traces, Trace) else traces:
        if not isinstance(trace, Trace):
            raise TypeError(f"expected Traces, as from spanbridge.convert, but found {type(trace).__name__}")
        yield trace._native


def _beginning(text: str | None) -> str | None:
    return text[:_CHARACTERS_IN_REPR] + "…" if text and len(text) > _CHARACTERS_IN_REPR else text


def _items(text: str) -> list[Item]:
    return [read_item(it) for it in json.loads(text)]


def _messages(text: str) -> list[Message]:
    return [read_message(it) for it in json.loads(text)]
