"""Whatever `convert` is given, as paths and named bytes for the one reader of formats."""

import base64
import csv
import dataclasses
import enum
import io
import json
import math
import os
from collections.abc import Iterable, Mapping
from datetime import date, timedelta
from numbers import Number
from typing import Any
from uuid import UUID

from . import _core
from ._trace import Trace

_RECORDS_A_REQUEST = 512
_SCALARS = str, Number, date, timedelta, UUID, type(None)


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
            self._lines.append(to_json(source).encode(errors="backslashreplace"))
        elif hasattr(source, "model_dump_json") and _is_from("latticeflow", source):
            self._lines.append(source.model_dump_json().encode())
        elif (rows := _rows(source)) is not None:
            self.buffers.append(("<data frame>", _table(rows).encode(errors="replace")))
        elif hasattr(source, "instrumentation_scope"):
            self._records.append(source)
        elif hasattr(source, "read"):
            content = source.read()
            name = str(getattr(source, "name", "<file>"))
            self.buffers.append((name, content.encode(errors="replace") if isinstance(content, str) else content))
        elif isinstance(source, Iterable) and not _yields_its_names(source):
            for part in source:
                self._add(part)
        else:
            kinds = "a path, bytes, a file, dicts, finished spans, log records or a data frame"
            raise TypeError(f"cannot convert {type(source).__name__}: give {kinds}")


def _yields_its_names(source: object) -> bool:
    """A pydantic model or a data frame can be iterated, but its fields' names are no paths."""
    is_model = any(hasattr(type(source), name) for name in ("model_dump", "parse_obj"))
    return is_model or (hasattr(source, "columns") and hasattr(source, "dtypes"))


def _is_from(package: str, source: object) -> bool:
    """Without importing it."""
    return any(kind.__module__.partition(".")[0] == package for kind in type(source).__mro__)


def _rows(source: Any) -> list[dict[str, Any]] | None:
    """Those of a data frame, with `None` in its gaps."""
    match type(source).__name__:
        case "DataFrame" if _is_from("polars", source):
            return list(source.to_dicts())
        case "LazyFrame" if _is_from("polars", source):
            return list(source.collect().to_dicts())
        case "Table" | "RecordBatch" if _is_from("pyarrow", source):
            return list(source.to_pylist(maps_as_pydicts="lossy"))
        case _ if hasattr(source, "itertuples") and _is_from("pandas", source):
            return _pandas_rows(source)
        case _:
            return None


def _pandas_rows(frame: Any) -> list[dict[str, Any]]:
    # Phoenix keeps each span's id in the index.
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(level=levels) if levels else frame
    return [
        {str(name): None if is_gap else cell for name, cell, is_gap in zip(frame.columns, cells, gaps, strict=True)}
        for cells, gaps in zip(frame.itertuples(index=False, name=None), frame.isna().to_numpy(), strict=True)
    ]


def _table(rows: list[dict[str, Any]]) -> str:
    # A frame that came from a CSV file has its lists and objects as text, which the reader of that format decodes.
    if rows and all(isinstance(cell, _SCALARS) for row in rows for cell in row.values()):
        text = io.StringIO()
        csv.writer(text).writerows([rows[0].keys(), *(row.values() for row in rows)])
        return text.getvalue()
    return "\n".join(to_json({name: cell for name, cell in row.items() if cell is not None}) for row in rows)


def to_json(value: object) -> str:
    try:
        return json.dumps(value, ensure_ascii=False, allow_nan=False, default=_plain)
    except ValueError:
        # JSON has no NaN, which data frames put where a nested value is missing.
        lenient = json.dumps(value, default=_plain)
        return json.dumps(json.loads(lenient, parse_constant=lambda _: None), ensure_ascii=False)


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
