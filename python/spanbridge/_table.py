"""Traces as the rows of a table."""

import json
from collections.abc import Iterable
from datetime import datetime, timedelta, timezone
from typing import Any, Literal

from . import _core
from ._options import Path, load_prices
from ._trace import Trace, each_trace

_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)


def table(
    traces: Trace | Iterable[Trace],
    rows: Literal["runs", "calls", "tools"] = "runs",
    *,
    prices: Path | None = None,
    estimates: bool = True,
) -> list[dict[str, Any]]:
    """The rows of `spanbridge convert --to csv`, for `pandas.DataFrame`.

    Text is exact, unknown is `None`, and `labels` is a dict.
    """
    columns, loaded = _core.Trace.columns(rows), load_prices(prices, estimates)
    return [
        {name: _value(name, is_time, cell) for (name, is_time), cell in zip(columns, row, strict=True)}
        for trace in each_trace(traces)
        for row in trace.rows(rows, loaded)
    ]


def _value(column: str, is_time: bool, cell: Any) -> object:
    if column == "labels":
        return json.loads(cell or "{}")
    return _EPOCH + timedelta(microseconds=cell) if is_time and cell is not None else cell
