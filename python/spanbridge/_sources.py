"""Whatever `convert` is given, as paths and named bytes for the one reader of formats."""

import base64
import dataclasses
import enum
import json
import math
import os
import sys
from collections.abc import Iterable, Mapping
from datetime import date, timedelta
from typing import Any

from . import _core
from ._trace import Trace

_RECORDS_A_REQUEST = 512


class Inputs:
    def __init__(self, source: object) -> None:
        self.paths: list[str] = []
        self.buffers: list[tuple[str, bytes]] = []
        self._lines: list[bytes] = []
        self._records: list[object] = []
        self._add(source)
        if self._lines:
            self.buffers.append(("<objects>", b"\n".join(self._lines)))
        for start in range(0, len(self._records), _RECORDS_A_REQUEST):
            requests = _core.encode(self._records[start : start + _RECORDS_A_REQUEST])
            self.buffers += [pair for pair in zip(("<spans>", "<log records>"), requests, strict=True) if pair[1]]

    def _add(self, source: Any) -> None:
        pandas = sys.modules.get("pandas")
        if isinstance(source, str) and source.lstrip().startswith(("{", "[")) and not os.path.exists(source):
            self.buffers.append(("<text>", source.encode(errors="replace")))
        elif isinstance(source, (str, os.PathLike)):
            os.stat(source)
            self.paths.append(os.fsdecode(source))
        elif isinstance(source, (bytes, bytearray, memoryview)):
            self.buffers.append(("<bytes>", bytes(source)))
        elif isinstance(source, Trace):
            self._lines.append(source.to_json().encode())
        elif isinstance(source, Mapping):
            self._lines.append(_line(source))
        elif pandas and isinstance(source, pandas.DataFrame):
            self.buffers.append(("<data frame>", _table(source, pandas)))
        elif hasattr(source, "instrumentation_scope"):
            self._records.append(source)
        elif hasattr(source, "read"):
            content = source.read()
            name = str(getattr(source, "name", "<file>"))
            self.buffers.append((name, content.encode(errors="replace") if isinstance(content, str) else content))
        elif isinstance(source, Iterable):
            for part in source:
                self._add(part)
        else:
            kinds = "a path, bytes, a file, dicts, finished spans, log records or a data frame"
            raise TypeError(f"cannot convert {type(source).__name__}: give {kinds}")


def _table(frame: Any, pandas: Any) -> bytes:
    # Phoenix keeps each span's id in the index.
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(level=levels) if levels else frame
    rows = [
        {str(name): cell for name, cell, is_gap in zip(frame.columns, cells, gaps, strict=True) if not is_gap}
        for cells, gaps in zip(frame.itertuples(index=False, name=None), frame.isna().to_numpy(), strict=True)
    ]
    # A frame that came from a CSV file has its lists and objects as text, which the reader of that format decodes.
    if rows and all(pandas.api.types.is_scalar(cell) for row in rows for cell in row.values()):
        return str(frame.to_csv(index=False)).encode(errors="replace")
    return b"\n".join(map(_line, rows))


def _line(record: Mapping[Any, object]) -> bytes:
    try:
        return json.dumps(record, allow_nan=False, default=_plain).encode()
    except ValueError:
        # JSON has no NaN, which data frames put where a nested value is missing.
        lenient = json.dumps(record, default=_plain)
        return json.dumps(json.loads(lenient, parse_constant=lambda _: None)).encode()


def _plain(value: Any) -> object:
    """What stands in JSON for a value that it lacks."""
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, date):
        return value.isoformat() if value == value else math.nan  # noqa: PLR0124 - pandas' NaT is not itself.
    if isinstance(value, timedelta):
        return value.total_seconds()
    if isinstance(value, enum.Enum):
        return value.name
    if isinstance(value, bytes):
        return base64.b64encode(value).decode()
    for method in "tolist", "to_dict", "model_dump":
        if hasattr(value, method):
            return getattr(value, method)()
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return dataclasses.asdict(value)
    return list(value) if isinstance(value, (set, frozenset)) else str(value)
