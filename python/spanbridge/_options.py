"""Keywords into the command's flags, so that both have one parser and one meaning."""

import os
import re
from collections.abc import Mapping, Sequence
from datetime import date, datetime, timedelta, timezone
from functools import lru_cache
from typing import Literal, TypedDict

from . import _core

Path = str | os.PathLike[str]
Time = str | date | timedelta


class MappingOptions(TypedDict, total=False):
    """How spans become a Trace: the flags of the same names."""

    lean: bool
    mapping: Path | None
    main: str | Sequence[str]
    side_call: str | Sequence[str]
    turn: str | Sequence[str]
    redact: str | Sequence[str]
    redact_pattern: str | Sequence[str]
    no_content: bool


class Settings(MappingOptions, total=False):
    """Also those of a `TraceProcessor`."""

    memory_limit: int
    revision_window: float
    idle_timeout: float
    shutdown_timeout: float


class Options(MappingOptions, total=False):
    """Also what only `convert` can do: merging, choosing and naming the input."""

    with_source: bool
    split_runs: bool
    group_by: Literal["conversation"] | None
    agent: str | None
    model: str | None
    tool: str | None
    service: str | None
    warning: str | None
    conversation: str | None
    since: Time | None
    until: Time | None
    error: bool | None
    text: str | None


def checked_flags(options: Mapping[str, object], known: type) -> list[str]:
    """Raises `TypeError` for a keyword that the `TypedDict` lacks, as a call does."""
    names = sorted(known.__annotations__)
    for name in options.keys() - names:
        raise TypeError(f"unexpected keyword argument {name!r}; the options are {', '.join(names)}")
    return flags(options)


def flags(options: Mapping[str, object]) -> list[str]:
    made = []
    for name, given in options.items():
        flag = "--" + name.replace("_", "-")
        # Only `error` means something when it is false.
        if given is None or (given is False and name != "error"):
            continue
        values = given if isinstance(given, (list, tuple, set, frozenset)) else [given]
        made += [flag if value is True else f"{flag}={_text(value)}" for value in values]
    return made


def _text(value: object) -> str:
    match value:
        case bool():
            return str(value).lower()
        case datetime():
            return value.astimezone(timezone.utc).isoformat()
        case timedelta():
            return f"{value // timedelta(milliseconds=1)}ms"
        case re.Pattern():
            letters = {"i": re.IGNORECASE, "m": re.MULTILINE, "s": re.DOTALL, "x": re.VERBOSE}
            return "".join(f"(?{letter})" for letter, flag in letters.items() if value.flags & flag) + str(
                value.pattern
            )
        case os.PathLike():
            return os.fsdecode(value)
        case _:
            return str(value)


def load_prices(path: Path | None, estimates: bool) -> _core.Prices:
    path = path or os.environ.get("SPANBRIDGE_PRICES")
    if not path:
        return _prices(None, 0, estimates)
    return _prices(os.path.abspath(path), os.stat(path).st_mtime_ns, estimates)


@lru_cache(maxsize=4)
def _prices(path: str | None, _modified: int, estimates: bool) -> _core.Prices:
    return _core.Prices(flags({"prices": path, "no_estimates": not estimates}))
