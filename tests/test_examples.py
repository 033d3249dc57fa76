"""Each script in examples/ states a known answer, and asserts it."""

import runpy
from pathlib import Path

import pytest

SCRIPTS = sorted((Path(__file__).parents[1] / "examples").glob("*.py"))


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_the_example_finds_its_known_answer(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "\nassert " in script.read_text(encoding="utf-8")
    assert "Known answer: " in runpy.run_path(str(script), run_name="__main__")["__doc__"]
