"""The Python examples of a page run in order, as one script. They assert what the page says of them."""

import re
from pathlib import Path

import pytest

from pep_models import functions, operators, primitive_steps

DOCS = Path(__file__).parents[1] / "docs"
MANUAL = ["tutorial", "from-pepit", "design", "long-methods", "proofs", "rates", "closed-forms"]


@pytest.mark.parametrize("page", [*(f"manual/{name}" for name in MANUAL), "reference/classes"])
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", (DOCS / f"{page}.md").read_text(encoding="utf-8"), re.DOTALL)
    assert blocks
    exec(compile("\n".join(blocks), page, "exec"), {})


def test_every_class_and_step_is_listed():
    page = (DOCS / "reference/classes.md").read_text(encoding="utf-8")
    names = [*functions.__all__, *operators.__all__, *primitive_steps.__all__]
    assert [name for name in names if f"`{name}(" not in page] == []
