import json
import subprocess
import sys

import pytest
from formats.samples import LP, meaning

import bnbqcqp
from bnbqcqp import engine, formats
from bnbqcqp.cli import main

PROBLEM = LP.replace("x2 free", "-9 <= x2 <= 9")
OPTIMUM = 51 + 13 * (1 + 6**0.5)
KEYS = {"status", "objective", "bound", "gap", "x", "violation", "nodes", "seconds", "assumptions", "message"}
UNFINISHED = bnbqcqp.Result(
    status="interrupted",
    objective=None,
    bound=None,
    gap=None,
    x=None,
    nodes=3,
    seconds=1.0,
    assumptions=[],
    message="",
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "in.lp").write_text(PROBLEM)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def solve(capfd, *words, status=0):
    assert main(["solve", "in.lp", "--threads", "1", "--json", *words]) == status
    return json.loads(capfd.readouterr().out)


def test_solve_write_the_point_and_start_from_it(capfd):
    answer = solve(capfd, "--solution", "best.sol")
    assert set(answer) == KEYS
    assert (answer["status"], answer["objective"]) == ("optimal", pytest.approx(OPTIMUM, rel=1e-4))
    again = solve(capfd, "--start", "best.sol", "--time-limit", "0")
    assert (again["status"], again["x"]) == ("time_limit", answer["x"])


def test_duals(capfd, folder):
    (folder / "in.lp").write_text("min x + y\nst\n need: [ x * y ] >= 4\nbounds\n x <= 10\n y <= 10\nend")
    assert solve(capfd, "--duals")["duals"] == {"need": pytest.approx(0.5, abs=1e-3)}
    assert main(["solve", "in.lp", "--duals", "--threads", "1"]) == 0
    assert "row    need = 0." in capfd.readouterr().out
    assert main(["solve", "in.lp", "--duals", "--time-limit", "0"]) == 0
    assert "there are no duals: " in capfd.readouterr().out


def test_several_solutions(capfd, folder):
    (folder / "in.lp").write_text("max 4 x + 2 y + z\nst\n [ x * y ] <= 0\nbinaries\n x y z\nend")
    assert [point["objective"] for point in solve(capfd, "--solutions", "3")["pool"]] == [5, 4, 3]


def test_conflict(capfd, folder):
    assert solve(capfd, "--conflict")["conflict"] is None
    rows = "output: [ x * y ] >= 30\n bystander: x - z <= 7\n budget: x + y <= 10"
    (folder / "in.lp").write_text(f"min x\nst\n {rows}\nbounds\n x <= 10\n y <= 10\nend")
    conflict = solve(capfd, "--conflict")["conflict"]
    assert (conflict["rows"], conflict["irreducible"]) == (["output", "budget"], True)
    assert main(["solve", "in.lp", "--conflict", "--threads", "1"]) == 0
    assert "row    budget" in capfd.readouterr().out


def test_cross_check(capfd):
    check = solve(capfd, "--cross-check", "gurobi")["cross_check"]
    assert (check["verdict"], check["objective"]) == ("agree", pytest.approx(OPTIMUM, rel=1e-4))
    assert main(["solve", "in.lp", "--threads", "1", "--cross-check", "gurobi"]) == 0
    assert "cross-check with gurobi: agree" in capfd.readouterr().out


def test_interruption_prints_the_result_and_keeps_an_old_solution(capfd, monkeypatch, folder):
    def interrupt(*_, **__):
        raise bnbqcqp.Interrupted(UNFINISHED)

    monkeypatch.setattr(engine, "solve", interrupt)
    (folder / "best.sol").write_text("old")
    assert solve(capfd, "--solution", "best.sol", status=130)["nodes"] == 3
    assert (folder / "best.sol").read_text() == "old"


def test_reading_and_solving_share_one_clock(capfd, monkeypatch):
    clocks, read = [], formats.read_within
    monkeypatch.setattr(formats, "read_within", lambda path, clock: clocks.append(clock) or read(path, clock))
    monkeypatch.setattr(engine, "solve", lambda _, clock, **__: clocks.append(clock) or UNFINISHED)
    solve(capfd, "--time-limit", "5")
    assert clocks[0] is clocks[1]
    assert clocks[0].time_limit == 5


@pytest.mark.parametrize("name", ["large.lp", "large.mps", "large.qplib"])
def test_time_limit_stops_the_reading(capfd, name):
    bnbqcqp.write(bnbqcqp.from_matrices(c=range(1, 5000), lower=0), name)
    assert main(["solve", name, "--time-limit", "0", "--json"]) == 0
    answer = json.loads(capfd.readouterr().out)
    assert (answer["status"], "being built" in answer["message"]) == ("time_limit", True)


def test_convert():
    for source, target in (("in.lp", "a.mps.gz"), ("a.mps.gz", "b.qplib"), ("b.qplib", "c.lp")):
        assert main(["convert", source, target]) == 0
    assert meaning(bnbqcqp.read("c.lp")) == meaning(bnbqcqp.read("in.lp"))


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("solve absent.lp", "absent.lp: cannot read"),
        ("solve in.lp --time-limit -1", "time_limit must lie between"),
        ("solve in.lp --start in.lp", "in.lp, line 1: expected a number"),
        ("solve in.lp --solution absent/best.sol", "cannot write"),
        ("solve in.lp --solution .", "cannot write: Is a directory"),
        ("solve in.lp --checkpoint absent/run", "cannot write"),
        ("solve in.lp --checkpoint in.lp", "would overwrite the input"),
        ("solve in.lp --solution run --checkpoint ./run", "the same file"),
        ("solve in.lp --solution ./in.lp", "would overwrite the input"),
        ("convert in.lp in.lp", "would overwrite the input"),
        ("convert in.lp out.nl", "cannot write this format"),
    ],
)
def test_bad_input_is_one_line_and_status_2(capfd, folder, words, cause):
    assert main(words.split()) == 2
    out, error = capfd.readouterr()
    assert (out, error.count("\n")) == ("", 1)
    assert cause in error
    assert (folder / "in.lp").read_text() == PROBLEM


def test_help_and_version_import_nothing_heavy():
    script = (
        "import sys, contextlib; from bnbqcqp.cli import main; main(['-v'])\n"
        "with contextlib.suppress(SystemExit): main(['solve', '--help'])\n"
        "sys.exit(bool({'numpy', 'scipy', 'numba'} & set(sys.modules)))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout.startswith("bnbqcqp 0.")
    assert "--time-limit" in done.stdout
