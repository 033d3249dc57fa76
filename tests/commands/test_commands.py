"""`bnbpep design` and `bnbpep export`."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

import bnbqcqp
from pep_models.cli import main


def answer(capsys, *words):
    assert main(["design", *map(str, words), "--threads", "1", "--effort", "0.2", "--json"]) == 0
    captured = capsys.readouterr()
    return json.loads(captured.out), captured.err


def test_design_prints_the_agreed_keys(capsys):
    result, _ = answer(capsys, "strongly-convex", "-N", 1, "--box", -4, 4, "--compare")
    assert result["status"] == "optimal"
    assert result["lower_bound"] <= result["value"] == pytest.approx(0.147259, rel=1e-4)
    assert result["stepsizes"] == [[pytest.approx(1.3837, abs=1e-4)]]
    assert result["box"] == [-4, 4]
    assert result["known_methods"]["gd"] == pytest.approx(0.2244, abs=1e-4)
    assert {"gap", "assumptions", "nodes", "seconds"} <= result.keys()


def test_the_edge_warning_is_shown_without_a_log(capsys):
    result, log = answer(capsys, "gradient-descent", "-N", 1, "--box", 0, 1, "--local", "--no-verbose")
    assert result["stepsizes"] == [1]
    assert log == f"bnbpep: warning: {result['warnings'][0]}\n"


@pytest.mark.parametrize("setup", ["gradient-descent", "strongly-convex", "nonconvex", "weakly-convex"])
def test_a_proof_and_a_plot(setup, tmp_path, capsys):
    proof, plot = tmp_path / "proof.json", tmp_path / "plot.svg"
    answer(capsys, setup, "-N", 2, "--local", "--proof", proof, "--plot", plot)
    assert main(["check", str(proof)]) == 0
    assert "<svg" in plot.read_text()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("design gradient-descent -N 0", "N must be"),
        ("design gradient-descent -N 2 --box 8 0", "reversed"),
        ("design gradient-descent -N 2 --box 0 nan", "finite"),
        ("design strongly-convex -N 2 --mu 1", "mu must be"),
        ("design nonconvex -N 2 --mu 0.1", "--mu belongs"),
        ("design nonconvex -N 2 --plot out.gif", "must end in"),
        ("design nonconvex -N 2 --proof no/such/folder.json", "cannot write"),
        ("export nonconvex -N 1 out.txt", "must end in"),
        ("export nonconvex -N 1 --bound 0 out.lp", "must be positive"),
    ],
)
def test_bad_input_gets_one_line(words, cause, capsys):
    assert main(words.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


@pytest.mark.parametrize("flags", [["--bound", "2"], ["--assume-structure"]])
def test_the_export_has_the_same_optimum(flags, tmp_path, capsys):
    gurobipy = pytest.importorskip("gurobipy")
    path = tmp_path / "design.lp"
    assert main(["export", "gradient-descent", "-N", "1", "--box", "0", "4", *flags, str(path)]) == 0
    assert ("above 2 in size" if "--bound" in flags else "low rank") in capsys.readouterr().err
    assert not bnbqcqp.read(path).psd
    with gurobipy.Env(params={"OutputFlag": 0, "Threads": 1, "MIPGap": 1e-3}) as environment:
        model = gurobipy.read(str(path), environment)
        model.optimize()
        assert model.ObjVal == pytest.approx(0.125, rel=2e-3)


def test_help_imports_nothing_heavy():
    script = (
        "import sys, contextlib; from pep_models.cli import main\n"
        "with contextlib.suppress(SystemExit): main(['design', '--help'])\n"
        "sys.exit(bool({'numba', 'scipy', 'numpy'} & sys.modules.keys()))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 0


def test_the_examples_of_the_manual_run():
    page = (Path(__file__).parents[2] / "docs/manual/design.md").read_text("utf-8")
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    assert names["coefficients"][0] @ [1, 0.5] == pytest.approx(names["design"].value)
