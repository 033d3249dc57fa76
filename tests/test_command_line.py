import errno
import io
import os
import sys

import pytest

from bnbqcqp import InputError
from bnbqcqp.command_line import check_outputs, deliver, run_command, show


def failing(error):
    def step():
        raise error

    return step


@pytest.mark.parametrize(
    ("errors", "raised", "text"),
    [
        ([InputError("a"), InputError("b")], InputError, "a; b"),
        ([BrokenPipeError("a"), InputError("b")], InputError, "b"),
        ([BrokenPipeError("a")], BrokenPipeError, "a"),
        ([InputError("a"), KeyError(1)], KeyError, "1"),
    ],
)
def test_output_that_fails_costs_no_other(errors, raised, text):
    made = []
    with pytest.raises(raised, match=f"^{text}$"):
        deliver(*map(failing, errors), lambda: made.append("proof"))
    assert made == ["proof"]


def test_checking_outputs_changes_nothing(tmp_path):
    (tmp_path / "old").write_text("kept")
    check_outputs({"-a": str(tmp_path / "old"), "-b": str(tmp_path / "new"), "-c": os.devnull, "-d": None})
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("old", "kept")]


@pytest.mark.parametrize("name", ["", "absent/", "absent/out", "file/out", "link", "n" * 300], ids=range(6))
def test_path_that_cannot_be_written_is_refused(tmp_path, name):
    (tmp_path / "file").touch()
    (tmp_path / "link").symlink_to(tmp_path / "absent" / "out")
    with pytest.raises(InputError, match="cannot write"):
        check_outputs({"--proof": f"{tmp_path}/{name}"})


@pytest.mark.parametrize(
    "error",
    [
        MemoryError(),
        OSError(errno.ENOMEM, "no memory"),
        ImportError("libm.so: failed to map segment from shared object"),
        RuntimeError("can't start new thread"),
    ],
)
def test_out_of_memory_is_one_line_and_status_2(capsys, error):
    assert run_command("bnbpep", lambda: deliver(failing(error))) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("bnbpep: the input is too large for the")


def test_other_errors_are_not_taken_for_lack_of_memory():
    with pytest.raises(ImportError):
        run_command("bnbpep", failing(ImportError("no module")))


def test_console_that_lacks_a_letter_still_gets_the_answer(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252", newline="\n"))
    assert run_command("bnbqcqp", lambda: show("\u03bb = 2") or 0) == 0
    assert sys.stdout.buffer.getvalue() == b"\\u03bb = 2\n"
