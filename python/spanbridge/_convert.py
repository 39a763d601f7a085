"""Telemetry in any known format into Traces."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from . import _core
from ._options import Options, checked_flags
from ._sources import Inputs
from ._trace import Trace

if TYPE_CHECKING:
    from typing_extensions import Unpack

_PROBLEMS_IN_A_MESSAGE = 5


@dataclass(frozen=True)
class Problem:
    """Input that could not be read. Among dicts, `line` is the position, from 1."""

    input: str
    line: int | None
    message: str


class InputError(ValueError):
    """Some input could not be read. `problems` has the first 20 of each input."""

    def __init__(self, message: str, problems: Sequence[Problem] = ()) -> None:
        super().__init__(message)
        self.problems = list(problems)


class InputWarning(UserWarning):
    """Some input could not be read, or it held no GenAI work."""


class LossError(ValueError):
    """With `strict=True`, a Trace lacks something that happened in its run."""


def convert(
    source: object,
    *,
    errors: Literal["raise", "warn"] = "raise",
    strict: bool = False,
    **options: Unpack[Options],
) -> Iterator[Trace]:
    """Yields the Traces in `source`, as `spanbridge convert` writes them.

    `source` is a path to a file or folder, bytes or JSON text, an open file, dicts, the SDK's finished spans and log
    records, a pandas or polars frame, a pyarrow table, LatticeFlow's Trace, or a list of any of these.

    Every Trace that can be read is yielded. After the last, input that could not be read raises `InputError`, or with
    `errors="warn"` gives an `InputWarning`. With `strict=True`, a Trace that lacks something raises `LossError`.

    Options that shape a Trace; those in the plural take one value or a list:
        lean            True leaves out the source spans' own attributes
        mapping         the path of a mapping file, for keys that no known library writes
        main            names of the spans that hold the main conversation
        side_call       names of the spans whose calls are no part of it
        turn            names of the spans that are one turn each
        redact          categories to hide, such as "secrets" and "email"
        redact_pattern  regular expressions to hide
        no_content      True hides all that was said
        with_source     True records the file that each Trace came from
        split_runs      True gives each run of a batch a Trace of its own
        group_by        "conversation" joins the turns of each conversation

    Options that choose Traces:
        agent, model, tool, service, conversation   by that name or id
        warning         by a diagnostic's code
        text            by what was said
        since, until    by a date, a time, or a `timedelta` back from now
        error           True for runs that failed, False for the others
    """
    if errors not in ("raise", "warn"):
        raise ValueError(f"errors={errors!r} is not 'raise' or 'warn'")
    flags, inputs = checked_flags(options, Options), Inputs(source)
    return _traces(_core.Conversion(flags, inputs.paths, inputs.buffers), errors == "raise", strict)


def _traces(conversion: _core.Conversion, raises: bool, strict: bool) -> Iterator[Trace]:
    for trace in map(Trace, iter(conversion.next, None)):
        for diagnostic in trace.diagnostics() if strict else []:
            if diagnostic.loss:
                raise LossError(f"trace {trace.trace_id()}: {diagnostic.code}: {diagnostic.message}")
        yield trace
    described, count, advice = conversion.unread()
    problems = [Problem(*problem) for problem in described]
    lines = [problem.message for problem in problems[:_PROBLEMS_IN_A_MESSAGE]]
    message = "\n".join(lines + [f"and {count - len(lines)} more"] * (count > len(lines)))
    if problems and raises:
        raise InputError(message, problems)
    if message or advice:
        warnings.warn(InputWarning(message or advice), stacklevel=2)
