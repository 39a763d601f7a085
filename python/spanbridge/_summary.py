"""What a run took and cost, and what its conversion found. What is unknown is `None`, never zero."""

from dataclasses import dataclass
from typing import Any

from ._items import Item, Json, read_item


@dataclass(frozen=True)
class Tokens:
    """`input` includes `cached` and `cache_write`, and `output` includes `reasoning`."""

    input: int | None
    output: int | None
    total: int | None
    cached: int | None
    cache_write: int | None
    reasoning: int | None


@dataclass(frozen=True)
class Cost:
    """US dollars. It is `estimated` when any of it comes from the built-in list prices."""

    input: float | None
    output: float | None
    total: float
    estimated: bool = False


@dataclass(frozen=True)
class Summary:
    """The totals of a run, sub-agents included. `duration` is in seconds, and `cost` leaves out `unpriced_calls`."""

    duration: float | None
    tokens: Tokens
    cost: Cost | None
    unpriced_calls: int
    model_calls: int
    failed_model_calls: int
    tool_calls: int
    failed_tool_calls: int
    error: str | None
    final_output: Any


@dataclass(frozen=True)
class ModelCall:
    """One request to a model. `span_id` is `None` for the main agent's."""

    id: str
    span_id: str | None
    model: str
    request_model: str | None
    provider: str | None
    response_id: str | None
    finish_reason: str | None
    total_time: float | None
    error: str | None
    tokens: Tokens
    cost: Cost | None
    input_context: list[Item]
    output_items: list[Item]


@dataclass(frozen=True)
class Diagnostic:
    """What was missing, cut off, guessed or not understood. With `loss`, the Trace lacks something."""

    code: str
    message: str
    loss: bool
    span_id: str | None = None


def _with_usage(it: Json) -> Json:
    return {**it, "tokens": Tokens(**it["tokens"]), "cost": it["cost"] and Cost(**it["cost"])}


def read_summary(it: Json) -> Summary:
    return Summary(**_with_usage(it))


def read_model_call(it: Json) -> ModelCall:
    items: Json = {name: [read_item(item) for item in it[name]] for name in ("input_context", "output_items")}
    return ModelCall(**_with_usage(it) | items)
