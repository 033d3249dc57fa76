"""Gurobi's MPS sections for general constraints, nonlinear functions and piecewise costs."""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

from bnbqcqp.formats.builder import OBJECTIVE, Builder
from bnbqcqp.formats.general import (
    SUPPORTED_KINDS,
    General,
    Node,
    Point,
    add_general,
    add_piecewise_cost,
    place_of,
    require_supported,
    tree_value,
)
from bnbqcqp.formats.mps_records import Record, expect
from bnbqcqp.formats.syntax import parse_coefficient, parse_number, parse_whole, sides_of
from bnbqcqp.support.text_files import at_line

KINDS = {*SUPPORTED_KINDS, "EXP", "EXPA", "LOG", "LOGA", "LOGISTIC", "SIN", "COS", "TAN"}
SENSES = {"L": "<", "G": ">", "E": "="}
WITH_TWO_VARIABLES = ("PWL", "POW", "POLY")


def add_section(builder: Builder, section: str, records: Sequence[Record]) -> None:
    """The bounds of the variables must be final."""
    if records:
        with at_line(records[0].line):
            SECTIONS[section](builder, records)


def _general_constraints(builder: Builder, records: Sequence[Record]) -> None:
    def is_header(fields: list[str]) -> bool:
        kind = fields[0].upper()
        only_variables = all(field in builder.columns for field in fields)
        return kind in KINDS and len(fields) <= 2 + (kind == "NORM") and not only_variables

    for line, header, body in _statements(records, is_header):
        with at_line(line):
            expect(is_header(header), "a type such as MAX, and a name", header)
            add_general(builder, _general_constraint(builder, header, body))


def _general_constraint(builder: Builder, header: list[str], body: list[list[str]]) -> General:
    kind, rest = header[0].upper(), header[1:]
    number = parse_number(rest.pop(0)) if kind == "NORM" and rest else None
    require_supported(kind, name := rest[0] if rest else None)
    # The options say how finely Gurobi would approximate a function that we take as it is.
    variables, *body = [fields for fields in body if fields[0] != "Options" or len(fields) < 4] or [[]]
    expect(len(variables) == 1 + (kind in WITH_TWO_VARIABLES), f"the variables of {kind}", variables)
    *columns, result = map(builder.known_column, variables)
    if kind == "NL":
        return General(name, kind, result, tree=_tree(builder, body))
    if kind in ("PWL", "POLY"):
        return General(name, kind, result, columns, pairs=[*map(_pair, body)])
    for fields in body:
        expect(len(fields) == 1, "one variable or number", fields)
        is_constant = kind in ("MAX", "MIN") and fields[0] not in builder.columns
        if number is None and (kind == "POW" or is_constant):
            number = parse_number(fields[0])
        else:
            columns.append(builder.known_column(fields[0]))
    return General(name, kind, result, columns, number)


def _nonlinear_rows(builder: Builder, records: Sequence[Record]) -> None:
    def is_header(fields: list[str]) -> bool:
        return len(fields) == 3 and fields[1] in SENSES and fields[0] != "VARIABLE"

    for line, header, body in _statements(records, is_header):
        with at_line(line):
            expect(is_header(header), "a name, a type L, G or E, and a number", header)
            name, sense, side = header
            row = builder.add_row(name, *sides_of(SENSES[sense], parse_number(side)))
            builder.add_polynomial(row, tree_value(builder.graph, _tree(builder, body), place_of(name)))


def _nonlinear_objective(builder: Builder, records: Sequence[Record]) -> None:
    tree = _tree(builder, [record.fields for record in records])
    builder.add_polynomial(OBJECTIVE, tree_value(builder.graph, tree, "the objective"))


def _piecewise_costs(builder: Builder, records: Sequence[Record]) -> None:
    for name, group in groupby(records, lambda record: record.fields[0]):
        points = list(group)
        with at_line(points[0].line):
            builder.claim_cost(column := builder.known_column(name))
            add_piecewise_cost(builder, column, [_pair(point.fields[1:]) for point in points])


def _statements(
    records: Sequence[Record], is_header: Callable[[list[str]], bool]
) -> Iterator[tuple[int, list[str], list[list[str]]]]:
    """The line and the fields of the first record and of each header, with the fields that follow it."""
    starts = [k for k, record in enumerate(records) if k == 0 or is_header(record.fields)]
    for start, end in zip(starts, [*starts[1:], len(records)], strict=True):
        yield records[start].line, records[start].fields, [item.fields for item in records[start + 1 : end]]


def _pair(fields: list[str]) -> Point:
    expect(len(fields) == 2, "two numbers", fields)
    return parse_coefficient(fields[0]), parse_coefficient(fields[1])


def _tree(builder: Builder, body: list[list[str]]) -> list[Node]:
    nodes = []
    for fields in body:
        expect(len(fields) == 3, "an operation, its datum and its parent", fields)
        name = fields[0].upper()
        datum = builder.known_column(fields[1]) if name == "VARIABLE" else parse_coefficient(fields[1])
        nodes.append(Node(name, datum, parse_whole(fields[2], -1, len(body), "a parent")))
    return nodes


# In the order of reading: a piecewise cost is checked against the linear ones alone.
SECTIONS = {
    "PWLOBJ": _piecewise_costs,
    "GENCONS": _general_constraints,
    "NLCONS": _nonlinear_rows,
    "NLOBJ": _nonlinear_objective,
}
