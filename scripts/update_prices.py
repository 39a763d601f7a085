#!/usr/bin/env python3
"""Rewrites the built-in prices from two installed packages, both under the MIT licence.

    pip install --upgrade genai-prices && pip install --upgrade --no-deps litellm
    python scripts/update_prices.py && cargo test --test analysis

Pydantic's genai-prices is the source. LiteLLM's list adds the large makers' models that it lacks.
Only the facts that price a call are kept. Each model has a line, so a diff shows what changed.
"""

import dataclasses
import datetime
import decimal
import importlib
import importlib.metadata
import json
import re
from pathlib import Path
from typing import Any

FOLDER = Path(__file__).resolve().parent.parent / "src" / "analysis" / "prices"
PROVIDER_FACTS = ("id", "api_pattern", "model_match", "provider_match", "fallback_model_providers")
MODEL_FACTS = ("id", "match", "prices", "price_variants")
# LiteLLM's names for providers and for prices, and those of genai-prices.
MAKERS = {"openai": "openai", "anthropic": "anthropic", "gemini": "google", "vertex_ai-language-models": "google"}
RATES = {
    "input_cost_per_token": "input_mtok",
    "cache_read_input_token_cost": "cache_read_mtok",
    "cache_creation_input_token_cost": "cache_write_mtok",
    "cache_creation_input_token_cost_above_1hr": "cache_write_1h_mtok",
    "output_cost_per_token": "output_mtok",
}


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


def per_million(entry: dict[str, Any], key: str) -> object:
    """One of LiteLLM's prices, with those that hold for longer inputs."""
    base = round(entry[key] * 1e6, 6)
    longer = (re.fullmatch(key + r"_above_(\d+)k_tokens", name) for name in entry)
    tiers = [{"start": int(it[1]) * 1000, "price": round(entry[it[0]] * 1e6, 6)} for it in longer if it]
    return {"base": base, "tiers": tiers} if tiers else base


def is_priced(maker: str, model: str) -> bool:
    package = importlib.import_module("genai_prices")
    try:
        package.calc_price(package.Usage(input_tokens=1), model, provider_id=maker)
    except LookupError:
        return False
    return True


def missing_models() -> dict[tuple[str, str], str]:
    """The lines of the chat models that only LiteLLM lists, by maker and name."""
    path = importlib.metadata.distribution("litellm").locate_file("litellm/model_prices_and_context_window_backup.json")
    lines = {}
    for key, entry in sorted(json.loads(path.read_text()).items()):
        maker, model = MAKERS.get(entry.get("litellm_provider")), key.rsplit("/", 1)[-1]
        is_chat = entry.get("mode") in ("chat", "responses") and entry.get("input_cost_per_token")
        if maker and is_chat and not model.startswith("ft:") and not is_priced(maker, model):
            prices = {ours: per_million(entry, theirs) for theirs, ours in RATES.items() if entry.get(theirs)}
            line = {"id": model, "match": {"equals": model}, "prices": prices}
            lines[maker, model] = json.dumps(line, separators=(",", ":"))
    return lines


def main() -> None:
    providers, missing = [], missing_models()
    for provider in importlib.import_module("genai_prices.data").providers:
        head = facts(provider, PROVIDER_FACTS, name=provider.id).removesuffix("}")
        listed = [facts(model, MODEL_FACTS) for model in provider.models]
        added = [line for (maker, _), line in missing.items() if maker == provider.id]
        models = ",\n".join(listed + added)
        providers.append(f'{head},"models":[\n{models}\n]}}')
    (FOLDER / "list.json").write_text("[\n" + ",\n".join(providers) + "\n]\n")
    today = datetime.datetime.now(datetime.timezone.utc).date()
    sources = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in ("genai-prices", "litellm"))
    (FOLDER / "edition.txt").write_text(f"{today} ({sources})\n")


if __name__ == "__main__":
    main()
