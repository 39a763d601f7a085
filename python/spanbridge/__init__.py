"""Turns OpenTelemetry from any agent framework into one conversation Trace, and back.

for trace in spanbridge.convert("runs/"):
    print(trace.last_user_text(), "->", trace.last_assistant_text())
"""

from importlib import import_module
from typing import TYPE_CHECKING

from ._convert import InputError, InputWarning, LossError, Problem, convert
from ._core import VERSION
from ._export import ExportError, export
from ._items import CustomTask, FunctionCall, FunctionCallOutput, Item, Message, Turn
from ._summary import Cost, Diagnostic, ModelCall, Summary, Tokens
from ._table import table
from ._trace import Trace
from ._work import Document, Retrieval, ToolCall

__version__ = VERSION
__all__ = [
    "Captured",
    "Cost",
    "CustomTask",
    "Diagnostic",
    "Document",
    "ExportError",
    "FunctionCall",
    "FunctionCallOutput",
    "InputError",
    "InputWarning",
    "Item",
    "LossError",
    "Message",
    "ModelCall",
    "Problem",
    "Retrieval",
    "StatedTurn",
    "Stats",
    "Summary",
    "Tokens",
    "ToolCall",
    "Trace",
    "TraceProcessor",
    "Turn",
    "attach",
    "capture",
    "convert",
    "export",
    "table",
    "turn",
]

if TYPE_CHECKING:
    from ._capture import Captured, capture
    from ._processor import Stats, TraceProcessor, attach
    from ._stated import StatedTurn, turn
else:
    # These import the OpenTelemetry SDK, which takes longer than most runs of the command.
    _LAZY = {
        "Captured": "_capture",
        "capture": "_capture",
        "Stats": "_processor",
        "TraceProcessor": "_processor",
        "attach": "_processor",
        "StatedTurn": "_stated",
        "turn": "_stated",
    }

    def __getattr__(name: str) -> object:
        if name not in _LAZY:
            raise AttributeError(f"module 'spanbridge' has no attribute {name!r}")
        return getattr(import_module(f".{_LAZY[name]}", __name__), name)

    def __dir__() -> list[str]:
        return [*globals(), *_LAZY]
