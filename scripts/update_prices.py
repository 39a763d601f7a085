#!/usr/bin/env python3
"""Rewrites the built-in prices from the installed `genai-prices` package (MIT, by Pydantic).

    pip install --upgrade genai-prices && python scripts/update_prices.py && cargo test --test analysis

Only the facts that price a call are kept. Each model has a line, so a diff shows what changed.
"""

import dataclasses
import datetime
import decimal
import importlib
import importlib.metadata
import json
from pathlib import Path

FOLDER = Path(__file__).resolve().parent.parent / "src" / "analysis" / "prices"
PROVIDER_FACTS = ("id", "api_pattern", "model_match", "provider_match", "fallback_model_providers")
MODEL_FACTS = ("id", "match", "prices", "price_variants")


def plain(value: object) -> object:
    """One of the package's objects as the JSON that the crate of the same name reads."""
    if isinstance(value, decimal.Decimal):
        return int(value) if value == int(value) else float(value)
    if isinstance(value, (datetime.date, datetime.time)):
        return value.isoformat()
    if isinstance(value, (list, tuple)):
        return [plain(item) for item in value]
    if isinstance(value, dict):
        # `or` and `and` are Python's own words, so the package spells them `or_` and `and_`.
        stated = {key: item for key, item in value.items() if item is not None and key[0] != "_"}
        return {key.rstrip("_"): plain(item) for key, item in stated.items()}
    if dataclasses.is_dataclass(value) or hasattr(value, "__dict__"):
        return plain(vars(value))
    return value


def facts(source: object, names: tuple[str, ...], **more: object) -> str:
    kept = {name: getattr(source, name) for name in names}
    return json.dumps(plain(kept | more), separators=(",", ":"))


def main() -> None:
    providers = []
    for provider in importlib.import_module("genai_prices.data").providers:
        head = facts(provider, PROVIDER_FACTS, name=provider.id).removesuffix("}")
        models = ",\n".join(facts(model, MODEL_FACTS) for model in provider.models)
        providers.append(f'{head},"models":[\n{models}\n]}}')
    (FOLDER / "list.json").write_text("[\n" + ",\n".join(providers) + "\n]\n")
    today = datetime.datetime.now(datetime.timezone.utc).date()
    version = importlib.metadata.version("genai-prices")
    (FOLDER / "edition.txt").write_text(f"{today} (genai-prices {version})\n")


if __name__ == "__main__":
    main()
