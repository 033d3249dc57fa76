"""What holds for every format: encodings, limits, round trips and damage."""

import gzip
import re
from dataclasses import replace

import pytest
from formats.samples import TEXTS, meaning, problems, read_as, sample
from hypothesis import given, settings
from hypothesis import strategies as st

import bnbqcqp
from bnbqcqp import InputError
from bnbqcqp.support import text_files
from bnbqcqp.support.text_files import MAX_BYTES, read_text

SAVED_AS = {
    "plain": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "accents": lambda text: text.replace("the sample", "café €").encode(),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "tabs": lambda text: re.sub(" +", "\t", text).encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", " \n\n")).encode(),
    "no last newline": lambda text: text.rstrip().encode(),
    "gzip": lambda text: gzip.compress(text.encode("utf-16")),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("files")


@pytest.mark.parametrize("suffix", TEXTS)
@pytest.mark.parametrize("way", SAVED_AS)
def test_every_way_of_saving_reads_the_same(folder, suffix, way):
    problem = read_as(folder, suffix, SAVED_AS[way](TEXTS[suffix]))
    assert meaning(problem) == meaning(sample())
    assert problem.names == ("x1", "x2", "x3")


@pytest.mark.parametrize("suffix", ["lp", "mps", "qplib"])
@pytest.mark.parametrize("case", [str.upper, str.lower])
def test_letter_case_does_not_matter(folder, suffix, case):
    assert meaning(read_as(folder, case(suffix), case(TEXTS[suffix]))) == meaning(sample())


@pytest.mark.parametrize("suffix", ["lp", "mps", "qplib", "lp.gz"])
@settings(max_examples=40)
@given(problem=problems())
def test_round_trip(folder, suffix, problem):
    bnbqcqp.write(problem, folder / f"trip.{suffix}")
    back = bnbqcqp.read(folder / f"trip.{suffix}")
    assert meaning(back) == meaning(problem)
    if suffix != "qplib":
        assert back.names == problem.names
        assert back.row_names[: problem.rows.count] == problem.row_names


@pytest.mark.parametrize("suffix", ["lp", "mps", "qplib"])
def test_problem_without_variables_round_trips(folder, suffix):
    model = bnbqcqp.Model()
    model.minimize(3)
    bnbqcqp.write(model.to_problem(), folder / f"empty.{suffix}")
    assert meaning(bnbqcqp.read(folder / f"empty.{suffix}")) == meaning(model.to_problem())


def test_qplib_keeps_names_in_the_file(folder):
    bnbqcqp.write(replace(sample(), names=("flow", "a b", "x3")), folder / "named.qplib")
    assert '1 flow\n2 a_b\n# bnbqcqp-name-1 variable a_b "a b"' in (folder / "named.qplib").read_text()
    assert bnbqcqp.read(folder / "named.qplib").names == ("x1", "x2", "x3")


JUNK = [
    "",
    "\n",
    " ",
    "-",
    "[",
    "]",
    ":",
    "*",
    "^",
    "=",
    "0",
    "-1",
    "9" * 30,
    "1e999",
    "nan",
    "inf",
    "é",
    "\n5 1 1\n",
]
EDITS = st.lists(
    st.tuples(st.integers(0, 400), st.integers(0, 3), st.sampled_from(JUNK)), min_size=1, max_size=3
)


@pytest.mark.parametrize("suffix", TEXTS)
@settings(max_examples=80)
@given(edits=EDITS)
@pytest.mark.filterwarnings("error")
def test_mutated_file_gives_a_clean_error_or_a_clean_read(folder, suffix, edits):
    pieces = re.split(r"(\s+)", TEXTS[suffix])
    for place, length, junk in edits:
        place %= len(pieces)
        pieces[place : place + length] = [junk]
    try:
        problem = read_as(folder, suffix, "".join(pieces))
    except InputError as error:
        assert re.fullmatch(rf".*problem\.{suffix}(, line \d+)?: .+", str(error))
    else:
        assert len(problem.names) == problem.size


@pytest.mark.parametrize("suffix", TEXTS)
def test_file_cut_short_is_never_a_smaller_problem(folder, suffix):
    lines = TEXTS[suffix].splitlines(keepends=True)
    for count in range(len(lines) - (suffix == "qplib")):
        with pytest.raises(InputError):
            read_as(folder, suffix, "".join(lines[:count]))


@pytest.mark.parametrize(
    ("suffix", "content", "cause"),
    [
        ("lp", b"", "the file is empty"),
        ("lp", "Minimize\n café".encode("cp1252"), "line 2: this is not UTF-8 text: save the file as UTF-8"),
        ("lp", b"\xff\xfeM", "not UTF-16"),
        # The bytes become the test's id, which must not depend on the time: parallel workers compare ids.
        ("lp.gz", gzip.compress(b"Minimize x", mtime=0)[:-6], "damaged gzip"),
        ("txt", b"", r"must end in \.lp, \.mps"),
    ],
)
def test_unreadable_content(folder, suffix, content, cause):
    with pytest.raises(InputError, match=cause):
        read_as(folder, suffix, content)


def test_missing_file(tmp_path):
    with pytest.raises(InputError, match=r"absent\.lp: cannot read: No such file"):
        bnbqcqp.read(tmp_path / "absent.lp")


def test_size_limit_holds_before_and_after_unzipping(tmp_path, monkeypatch):
    with (tmp_path / "large.lp").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit of 128 MiB"):
        bnbqcqp.read(tmp_path / "large.lp")
    (tmp_path / "small.gz").write_bytes(gzip.compress(b" " * 1001))
    monkeypatch.setattr(text_files, "MAX_BYTES", 1001)
    assert len(read_text(tmp_path / "small.gz")) == 1001
    monkeypatch.setattr(text_files, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match="once unzipped"):
        read_text(tmp_path / "small.gz")


@pytest.mark.parametrize(
    ("suffix", "old", "new", "cause"),
    [
        ("qplib", "3 # variables", "4000000000", "line 5: the number of variables must lie between"),
        ("qplib", "2 quadratic terms", "4000000000", "line 10: expected 3 values"),
        ("qplib", "2 1 -6", "4 1 -6", "line 9: an index must lie between 1 and 3"),
        ("qplib", "QGQ", "QXQ", "line 3: expected a problem type"),
        ("nl", " 3 2 1 1 0", " 2000000000 2 1 1 0", "line 2: there are more variables than the limit"),
    ],
)
def test_counts_are_checked_before_they_are_trusted(folder, suffix, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read_as(folder, suffix, TEXTS[suffix].replace(old, new))


def test_what_a_format_cannot_hold_is_refused_and_the_old_file_stays(tmp_path):
    path = tmp_path / "kept.lp"
    path.write_text("old")
    model = bnbqcqp.Model()
    x = model.add_variable(upper=1e25, name="far")
    with pytest.raises(InputError, match=r"'far' has a bound of size 1e\+20 or more"):
        bnbqcqp.write(model.to_problem(), path)
    bnbqcqp.write(model.to_problem(), tmp_path / "far.qplib")
    assert bnbqcqp.read(tmp_path / "far.qplib").upper[0] == 1e25
    model.add_psd_constraint([[x]])
    with pytest.raises(InputError, match="cannot hold PSD constraints"):
        bnbqcqp.write(model.to_problem(), path)
    assert path.read_text() == "old"
