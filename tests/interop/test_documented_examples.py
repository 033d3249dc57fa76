"""The Python examples of the manual run, and print what their comments say."""

import re
from pathlib import Path

import pytest
from pyomo.environ import SolverFactory

DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.usefixtures("command_on_path")
@pytest.mark.parametrize(
    "page",
    [
        "manual/modelling.md",
        "manual/editing.md",
        "internals/lifting.md",
        "reference/formats.md",
        "manual/interop.md",
    ],
)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "\n".join(re.findall(r"```python\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL))
    if "import cvxpy" in code:
        pytest.importorskip("cvxpy")
    expected = re.findall(r"^print\(.*\)  # (.*)$", code, re.MULTILINE)
    printed = []
    exec(code, {"print": lambda *values: printed.append(" ".join(map(str, values)))})
    SolverFactory.unregister("bnbqcqp")
    assert printed == expected
    assert printed
