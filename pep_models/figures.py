"""Figures, for those who have matplotlib."""

import io
import os
from pathlib import Path
from typing import Any

from bnbqcqp.support.errors import InputError
from bnbqcqp.support.files import write_atomically

FORMATS = ("png", "svg", "pdf")


def new_figure(path: str | os.PathLike[str]) -> Any:
    """An empty figure, if one can be saved at this path. Call it before a long run."""
    if Path(path).suffix.lower()[1:] not in FORMATS:
        raise InputError(f"{path}: the name of a plot must end in .{', .'.join(FORMATS)}")
    if not Path(path).parent.is_dir():
        raise InputError(f"{path}: the folder does not exist")
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise InputError("plots need matplotlib: pip install 'bnbqcqp[plot]'") from None
    return Figure(figsize=(6.4, 4.2), layout="constrained")


def save_figure(figure: Any, path: str | os.PathLike[str]) -> None:
    content = io.BytesIO()
    figure.savefig(content, format=Path(path).suffix.lower()[1:], dpi=150)
    write_atomically(path, content.getvalue())
