"""A turn that the application states, so that its question and its answer are never guessed."""

from __future__ import annotations

import functools
import inspect
import json
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from types import TracebackType
from typing import Any, TypeVar, cast, overload

from opentelemetry import trace as tracing

from ._core import VERSION
from ._sources import to_json

Function = TypeVar("Function", bound=Callable[..., Any])


class StatedTurn:
    """What `turn` gives: a context manager, and a decorator."""

    def __init__(self, question: object, attributes: dict[str, str], provider: tracing.TracerProvider | None) -> None:
        self._question, self._attributes, self._provider = question, attributes, provider
        self._open: tuple[AbstractContextManager[tracing.Span], tracing.Span] | None = None

    def answer(self, text: object) -> None:
        """Records what the user was told; the last call counts. What is not text is written as JSON."""
        if self._open is None:
            raise RuntimeError("answer() belongs inside the turn's `with` block")
        self._open[1].set_attribute("gen_ai.output.messages", _messages("assistant", text))

    def __enter__(self) -> StatedTurn:  # noqa: PYI034 - `Self` needs Python 3.11.
        if self._open is not None:
            raise RuntimeError("this turn is already open; call spanbridge.turn() for each turn")
        attributes: dict[str, str | bool] = {"spanbridge.turn": True, "gen_ai.operation.name": "invoke_workflow"}
        if self._question is not None:
            attributes["gen_ai.input.messages"] = _messages("user", self._question)
        tracer = tracing.get_tracer("spanbridge", VERSION, self._provider)
        manager = tracer.start_as_current_span("turn", attributes=attributes | self._attributes)
        self._open = manager, manager.__enter__()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        if self._open is not None:
            manager, self._open = self._open[0], None
            manager.__exit__(kind, error, traceback)

    def __call__(self, function: Function) -> Function:
        """Makes each call of `function` a turn."""
        if inspect.isgeneratorfunction(function) or inspect.isasyncgenfunction(function):
            raise TypeError("a generator has no one answer; use `with spanbridge.turn(question)` around its loop")
        signature = inspect.signature(function)

        def begin(args: tuple[object, ...], kwargs: dict[str, object]) -> StatedTurn:
            arguments = signature.bind(*args, **kwargs).arguments
            question = _question_among(arguments) if self._question is None else self._question
            return StatedTurn(question, self._attributes, self._provider)

        def answered(stated: StatedTurn, result: object) -> object:
            if result is not None:
                stated.answer(result)
            return result

        def run(*args: object, **kwargs: object) -> object:
            with begin(args, kwargs) as stated:
                return answered(stated, function(*args, **kwargs))

        async def run_async(*args: object, **kwargs: object) -> object:
            with begin(args, kwargs) as stated:
                return answered(stated, await function(*args, **kwargs))

        return cast(Function, functools.wraps(function)(run_async if inspect.iscoroutinefunction(function) else run))


@overload
def turn(question: Function, /) -> Function: ...  # type: ignore[overload-overlap]
@overload
def turn(
    question: object = None,
    *,
    conversation_id: str | int | None = None,
    user_id: str | int | None = None,
    labels: Mapping[str, object] | None = None,
    tracer_provider: tracing.TracerProvider | None = None,
) -> StatedTurn: ...
def turn(
    question: object = None,
    *,
    conversation_id: str | int | None = None,
    user_id: str | int | None = None,
    labels: Mapping[str, object] | None = None,
    tracer_provider: tracing.TracerProvider | None = None,
) -> object:
    """Writes a span that states one turn: `question` is what the user said, whatever the calls inside are sent.

        with spanbridge.turn(question, labels={"case": 7}) as turn:
            turn.answer(agent(question))

    As a decorator, sync or async, with or without brackets, it takes the function's first argument for the question,
    and its result for the answer. `labels` are any JSON values; they reach `Trace.labels` and `table`.
    """
    if inspect.isroutine(question):
        return turn()(question)
    facts = {
        "gen_ai.conversation.id": conversation_id,
        "user.id": user_id,
        "spanbridge.labels": to_json(dict(labels)) if labels else None,
    }
    return StatedTurn(question, {key: str(it) for key, it in facts.items() if it is not None}, tracer_provider)


def _question_among(arguments: Mapping[str, object]) -> object:
    return next((value for name, value in arguments.items() if name not in ("self", "cls")), None)


def _messages(role: str, said: object) -> str:
    text = said if isinstance(said, str) else to_json(said)
    return json.dumps([{"role": role, "parts": [{"type": "text", "content": text}]}])
