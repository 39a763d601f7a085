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
        return Trace.from_json(json.dumps(dict(fields)))

    def to_json(self) -> str:
        """The Trace on one line."""
        return self._native.to_json()

    def to_dict(self) -> Json:
        return cast(Json, json.loads(self.to_json()))

    def to_chat(self) -> Json:
        """`{"messages": [...], "tools": [...]}` in OpenAI's chat format."""
        return cast(Json, json.loads(self._native.to_chat()))

    def to_otlp(self) -> bytes:
        """An OTLP protobuf request of spans in the GenAI conventions, which converts back to this Trace."""
        return self._native.to_otlp()

    @property
    def items(self) -> list[Item]:
        return _items(self._native.items())

    @property
    def metadata(self) -> Json:
        return json.loads(self._native.metadata()) or {}

    @property
    def span_id(self) -> str | None:
        """On one of `spans()`, the id of the span that it shows."""
        return self._native.span()[0]

    @property
    def span_name(self) -> str | None:
        return self._native.span()[1]

    @property
    def span_type(self) -> str | None:
        """On one of `spans()`, a type such as `agent`, `side_call` or `retrieval`."""
        return self._native.span()[2]

    def trace_id(self) -> str | None:
        return self._native.trace_id()

    def extra(self, key: str) -> Any:
        """One entry of `metadata["extra"]`, such as `conversation_id`; `None` when it is absent."""
        return json.loads(self._native.extra(key))

    def events(self) -> list[Json]:
        return cast(list[Json], json.loads(self._native.events()))

    def spans(self) -> list[Trace]:
        """Each sub-agent, side call or other work directly below, as a Trace of its own."""
        return [Trace(child) for child in self._native.spans()]

    def diagnostics(self) -> list[Diagnostic]:
        return [Diagnostic(**it) for it in json.loads(self._native.diagnostics())]

    def summary(self, *, prices: Path | None = None, estimates: bool = True) -> Summary:
        """Calls that report no cost get it from the list at `prices`, or else from the built-in list prices."""
        return read_summary(json.loads(self._native.summary(load_prices(prices, estimates))))

    def model_calls(self, *, prices: Path | None = None, estimates: bool = True) -> list[ModelCall]:
        """Every request to a model, those of sub-agents and side calls included."""
        return [read_model_call(it) for it in json.loads(self._native.model_calls(load_prices(prices, estimates)))]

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
        return _messages(self._native.system_messages())

    def user_messages(self) -> list[Message]:
        return _messages(self._native.user_messages())

    def assistant_messages(self) -> list[Message]:
        return _messages(self._native.assistant_messages())

    def first_system_prompt(self) -> str | None:
        return self._native.first_system_prompt()

    def last_user_text(self) -> str | None:
        return self._native.last_user_text()

    def last_assistant_text(self) -> str | None:
        return self._native.last_assistant_text()

    def function_calls(self) -> list[FunctionCall]:
        return [call for call, _ in self.function_call_pairs()]

    def function_calls_named(self, name: str) -> list[FunctionCall]:
        return [call for call in self.function_calls() if call.name == name]

    def function_outputs(self) -> list[FunctionCallOutput]:
        return [read_output(it) for it in json.loads(self._native.function_outputs())]

    def function_output(self, call_id: str) -> FunctionCallOutput | None:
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
        return self._shortened(color=False)

    def _repr_html_(self) -> str:
        return to_html(self._shortened(color=True))

    def _shortened(self, color: bool) -> str:
        return self._native.show(False, color).rstrip().replace("; see --full)", "; print it for all)")

    def __eq__(self, other: object) -> bool:
        return self._native == other._native if isinstance(other, Trace) else NotImplemented

    def __reduce__(self) -> tuple[object, tuple[str]]:
        return Trace.from_json, (self.to_json(),)


def each_trace(traces: Trace | Iterable[Trace]) -> Iterator[_core.Trace]:
    for trace in [traces] if isinstance(traces, Trace) else traces:
        if not isinstance(trace, Trace):
            raise TypeError(f"expected Traces, as from spanbridge.convert, but found {type(trace).__name__}")
        yield trace._native


def _items(text: str) -> list[Item]:
    return [read_item(it) for it in json.loads(text)]


def _messages(text: str) -> list[Message]:
    return [read_message(it) for it in json.loads(text)]
