import json
import re
import shlex

import pytest
from verification.small_cases import EXAMPLES

from pep_models.cli import main
from pep_models.verification import make_case, read_case
from pep_models.verification.case_file import ALGORITHMS

ROOT = EXAMPLES.parents[1]
MANUAL = (ROOT / "docs/manual/verification.md").read_text(encoding="utf-8")
REFERENCE = (ROOT / "docs/reference/verification-cases.md").read_text(encoding="utf-8")


def blocks(language):
    found = re.findall(rf"```{language}\n(.*?)```", MANUAL + REFERENCE, re.DOTALL)
    assert found
    return found


def answer_of(capsys, name, *flags):
    assert main(["verify", str(EXAMPLES / f"{name}.json"), "--json", "--threads", "1", *flags]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("name", ALGORITHMS)
def test_each_algorithm_has_an_example_that_closes(capsys, name):
    answer = answer_of(capsys, name)
    replayed = read_case(EXAMPLES / f"{name}.json").replay(answer["parameters"], answer["start"])
    assert (answer["status"], answer["value"], answer["verified"]) == ("optimal", replayed, None)
    assert replayed <= answer["upper_bound"] <= replayed * (1 + 1e-4)
    assert answer["undecided"] > 0


def test_a_sweep_with_a_plot_and_the_comparisons(capsys, tmp_path):
    answer = answer_of(capsys, "ista", "--plot", str(tmp_path / "sweep.png"), "--compare")
    assert [row["iterations"] for row in answer["sweep"]] == [1, 2, 3]
    assert answer["value"] == answer["sweep"][-1]["value"]
    for row in answer["sweep"]:
        assert row["sample_maximum"] <= row["value"] <= min(row["sdp_bound"], row["pep_bound"])
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")


def test_the_text_answer(capsys):
    assert main(["verify", str(EXAMPLES / "ista.json"), "--sweep", "--tolerance", "1e-9"]) == 0
    assert re.search(r"^at most 1e-09 +no$", capsys.readouterr().out, re.MULTILINE)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["missing.json"], "missing.json: cannot read"),
        (["ista.json", "--plot", "sweep.doc"], "must end in .png"),
        (["ista.json", "--plot", "missing/sweep.png"], "the folder does not exist"),
        (["ista.json", "--least"], "--least needs --tolerance"),
        (["ista.json", "--tolerance", "nan"], "tolerance must be finite"),
        (["ista.json", "--tolerance", "1", "--target", "2"], "give one of them"),
    ],
)
def test_bad_input_gets_one_line(capsys, monkeypatch, words, message):
    monkeypatch.chdir(EXAMPLES)
    assert main(["verify", *words]) == 2
    out, err = capsys.readouterr()
    assert not out and message in err and err.count("\n") == 1


def test_the_manual_runs(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    names = {}
    for code in blocks("python"):
        exec(code, names)
    assert names["worst"].status == "optimal" and (tmp_path / "sweep.png").exists()
    for text in blocks("json"):
        make_case(json.loads(text))
    first_command = shlex.split(blocks("sh")[0].splitlines()[0], comments=True)
    assert main([first_command[1], str(ROOT / first_command[2])]) == 0
