"""Multipliers as pandas tables, for those who have pandas."""

from typing import Any

from bnbqcqp.support.extras import import_extra


def data_frame(multipliers: dict[tuple[str, ...], float]) -> Any:
    """Rows are the first sample of a pair, and columns the second. Single samples make one row."""
    pandas = import_extra("pandas", "a table, unlike multipliers(),")
    pairs = {(labels if len(labels) == 2 else ("", *labels)): value for labels, value in multipliers.items()}
    rows = list(dict.fromkeys(row for row, _ in pairs))
    seen = dict.fromkeys(column for _, column in pairs)
    columns = sorted(seen, key=lambda column: rows.index(column) if column in rows else -1)
    return pandas.DataFrame([[pairs.get((i, j), 0.0) for j in columns] for i in rows], rows, columns)
