"""Many small dense LPs over one polyhedron, by HiGHS. Nothing that it reports is taken as a bound."""

import highspy
import numpy as np

from bnbqcqp.support.arrays import Floats

LP_TOLERANCE = 1e-10


class LinearPrograms:
    """Maximises one direction after another over {v : rows @ v <= limits}, from the last basis."""

    def __init__(self, rows: Floats, limits: Floats) -> None:
        count, size = rows.shape
        self._columns = np.arange(size, dtype=np.int32)
        self._highs = highspy.Highs()
        for option, value in (
            ("output_flag", False),
            ("presolve", "off"),
            ("primal_feasibility_tolerance", LP_TOLERANCE),
            ("dual_feasibility_tolerance", LP_TOLERANCE),
            ("small_matrix_value", 1e-12),
        ):
            self._highs.setOptionValue(option, value)
        self._highs.addVars(size, np.full(size, -np.inf), np.full(size, np.inf))
        starts, indices = size * np.arange(count, dtype=np.int32), np.tile(self._columns, count)
        self._highs.addRows(count, np.full(count, -np.inf), limits, rows.size, starts, indices, rows.ravel())

    def maximise(self, direction: Floats) -> tuple[Floats, Floats] | None:
        """A maximiser and the rows' multipliers, or None if there is none."""
        length = np.abs(direction).max() or 1.0
        self._highs.changeColsCost(len(direction), self._columns, -direction / length)
        self._highs.run()
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        solution = self._highs.getSolution()
        return np.array(solution.col_value), np.maximum(-length * np.array(solution.row_dual), 0.0)
