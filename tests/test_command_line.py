import os

import pytest

from bnbqcqp import InputError
from bnbqcqp.command_line import check_outputs, deliver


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
