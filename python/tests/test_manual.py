"""The manual's snippets run as they stand. Those marked `py` are fragments."""

import re

from support import ROOT


def snippets(page):
    return "\n".join(re.findall(r"^```python\n(.*?)^```", (ROOT / page).read_text(), re.MULTILINE | re.DOTALL))


def test_the_page_goes_from_an_agent_to_a_data_set(run_script, tmp_path):
    assert "user       Do I need a coat?" in run_script(snippets("docs/python.md")).stdout
    assert "get_weather" in (tmp_path / "train.jsonl").read_text()


def test_the_readme_converts_a_recording(run_script, tmp_path):
    (tmp_path / "tests").symlink_to(ROOT / "tests")
    assert "pack a sweater" in run_script(snippets("README.md")).stdout
