"""What a run did besides calling models."""

import json
from dataclasses import dataclass
from typing import Any

from ._items import Json


@dataclass(frozen=True)
class ToolCall:
    """A tool call of this run. `arguments` is JSON text, and `result` is `None` where none was recorded.

    `agent` names the sub-agent that made the call; it is `None` for the main agent's.
    """

    name: str
    arguments: str
    result: str | None
    error: str | None
    call_id: str
    agent: str | None

    def parsed_arguments(self) -> Any:
        """Raises `ValueError` where the model wrote invalid JSON."""
        return json.loads(self.arguments)


@dataclass(frozen=True)
class Document:
    """One thing that a retrieval found. What was not recorded is `None`."""

    id: str | None
    content: str | None
    score: float | None
    metadata: Json


@dataclass(frozen=True)
class Retrieval:
    """A search for documents, with those that it found in their order."""

    name: str
    query: str | None
    documents: list[Document]
    error: str | None


def read_retrieval(it: Json) -> Retrieval:
    return Retrieval(it["name"], it["query"], [Document(**document) for document in it["documents"]], it["error"])
