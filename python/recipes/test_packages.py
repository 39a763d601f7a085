"""The recipes are tested with the packages that the page names."""

import shlex

import pytest
from harness import HERE, blocks, headings
from packaging.requirements import Requirement


@pytest.mark.parametrize("recipe", headings("Record") + headings("Score"))
def test_what_a_recipe_installs_is_required(recipe):
    lines = (HERE / "requirements.txt").read_text().splitlines()
    required = {it.name: it for it in (Requirement(line) for line in lines if line and not line.startswith("#"))}
    [command] = blocks(recipe, "sh")
    for named in map(Requirement, shlex.split(command.removeprefix("pip install "))):
        assert named.extras == required[named.name].extras
        assert set(named.specifier) <= set(required[named.name].specifier)
