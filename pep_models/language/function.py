"""A function or an operator, known only by its samples: triplets of a point, a gradient and a value."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from bnbqcqp.options import Options
from bnbqcqp.support.errors import InputError
from pep_models.language.combination import Leaf, Named, as_number
from pep_models.language.constraint import Constraint, named_constraint
from pep_models.language.expression import Expression, Polynomial, as_expression, null_expression
from pep_models.language.interpolator import Interpolator
from pep_models.language.point import Point, null_point
from pep_models.language.psd_matrix import PSDMatrix, named_matrix
from pep_models.language.tables import data_frame


class Sample(NamedTuple):
    x: Point
    g: Point
    f: Expression


def carry_on() -> None:
    """For work that nobody means to stop."""


class Function(Named):
    """Subclass it and write `add_class_constraints` to define a class. Sums and multiples are functions too.

    With `reuse_gradient` a point has one gradient. Without it each call gives another subgradient.
    """

    single_valued = False  # a class that sets this always reuses gradients
    builds_last = False
    letter = "f"  # begins the name of a function that was given none
    companions: tuple[Any, ...] = ()  # other functions or partitions that this one's constraints rest on

    def __init__(
        self,
        is_leaf: bool = True,
        decomposition_dict: "dict[Function, Any] | None" = None,
        reuse_gradient: bool = False,
        name: str | None = None,
    ) -> None:
        if is_leaf == (decomposition_dict is not None):
            raise InputError("give a decomposition_dict if, and only if, is_leaf is False")
        self.decomposition_dict: dict[Function, Any] = (
            {self: 1} if is_leaf else dict(decomposition_dict or {})
        )
        self.reuse_gradient, self.name = reuse_gradient or self.single_valued, name
        self.declared = False
        self.list_of_points: list[Sample] = []
        self.list_of_stationary_points: list[Sample] = []
        self.list_of_constraints: list[Constraint] = []
        self.list_of_psd: list[PSDMatrix] = []
        self.list_of_class_constraints: list[Constraint] = []
        self.list_of_class_psd: list[PSDMatrix] = []
        self.tables_of_constraints: dict[str, dict[tuple[str, ...], Constraint]] = {}
        self._earlier_tables = self.tables_of_constraints
        self._samples: dict[int, Sample] = {}  # by the point's fingerprint
        self._labels: dict[int, str] = {}
        self.pairs: dict[Constraint, tuple[Sample, Sample]] = {}  # the samples of each constraint on two
        self._building_class = False
        self._on_row: Callable[[], None] = carry_on

    def get_is_leaf(self) -> bool:
        return self in self.decomposition_dict

    def oracle(self, point: Point) -> tuple[Point, Expression]:
        """A (sub)gradient and the value at `point`."""
        known = self._sample_at(point)
        if known and self.reuse_gradient:
            return known.g, known.f
        if self.get_is_leaf():
            gradient, value = Point(), known.f if known else Expression()
        else:
            gradient, value = _weighted_oracles(self.decomposition_dict, point)
        self._record(Sample(point, gradient, value))
        return gradient, value

    def gradient(self, point: Point, name: str | None = None) -> Point:
        gradient = self.oracle(point)[0]
        if name is not None:
            gradient.set_name(name)
        return gradient

    def subgradient(self, point: Point, name: str | None = None) -> Point:
        return self.gradient(point, name)

    def value(self, point: Point, name: str | None = None) -> Expression:
        known = self._sample_at(point)
        value = known.f if known else self.oracle(point)[1]
        if name is not None:
            value.set_name(name)
        return value

    def __call__(self, point: Point) -> Expression:
        return self.value(point)

    def stationary_point(
        self, return_gradient_and_function_value: bool = False, name: str | None = None
    ) -> Any:
        """A new point at which 0 is a (sub)gradient; on request with that gradient and the value."""
        sample = Sample(anchor(Point(name=name)), Point.of({}), anchor(Expression()))
        self.add_point(sample)
        return sample if return_gradient_and_function_value else sample.x

    def fixed_point(self, name: str | None = None) -> Sample:
        """The triplet of a new point that is its own image."""
        point = anchor(Point(name=name))
        sample = Sample(point, point, Expression())
        self.add_point(sample)
        return sample

    def add_point(self, triplet: tuple[Point, Point, Expression]) -> None:
        """Require that the function has this (sub)gradient and this value at this point."""
        if len(triplet) != 3 or not (isinstance(triplet[0], Point) and isinstance(triplet[1], Point)):
            raise InputError("a triplet holds two points and an expression")
        sample = Sample(triplet[0], triplet[1], as_expression(triplet[2], "a function's value"))
        if not self.get_is_leaf():
            self._share_out(sample)
        self._record(sample)

    def add_constraint(self, constraint: Constraint, name: str | None = None) -> None:
        home = self._home()
        constraints = home.list_of_class_constraints if home._building_class else home.list_of_constraints
        constraints.append(named_constraint(constraint, name))

    def add_psd_matrix(self, matrix_of_expressions: Any, name: str | None = None) -> PSDMatrix:
        home, matrix = self._home(), named_matrix(matrix_of_expressions, name)
        (home.list_of_class_psd if home._building_class else home.list_of_psd).append(matrix)
        return matrix

    def add_class_constraints(self) -> None:
        """State what the class requires of `list_of_points`."""
        raise InputError(f"{type(self).__name__} has no add_class_constraints, so it describes no class")

    def set_class_constraints(self, on_row: Callable[[], None] = carry_on) -> None:
        """Build the constraints of the class anew, for the samples so far.

        `on_row` is called before each row of a table of pairs, and may raise an error to end the work.
        """
        self.pairs, self._on_row = {}, on_row
        self._earlier_tables, self.tables_of_constraints = self.tables_of_constraints, {}
        self.list_of_class_constraints, self.list_of_class_psd = [], []
        self._building_class = True
        try:
            self.add_class_constraints()
        finally:
            self._building_class, self._on_row = False, carry_on

    def add_constraints_from_one_list_of_points(
        self,
        list_of_points: Sequence[Sample],
        constraint_name: str,
        set_class_constraint_i: Callable[..., Any],
    ) -> None:
        """One constraint `set_class_constraint_i(x, g, f)` for each sample."""
        for place, sample in enumerate(list_of_points):
            self._tabulate(constraint_name, (self.label(sample, place),), set_class_constraint_i(*sample))

    def add_constraints_from_two_lists_of_points(
        self,
        list_of_points_1: Sequence[Sample],
        list_of_points_2: Sequence[Sample],
        constraint_name: str,
        set_class_constraint_i_j: Callable[..., Any],
        symmetry: bool = False,
    ) -> None:
        """One constraint `(xi, gi, fi, xj, gj, fj)` per pair of samples; with `symmetry`, in one order."""
        seconds = [(j, second, self.label(second, j)) for j, second in enumerate(list_of_points_2)]
        for i, first in enumerate(list_of_points_1):
            self._on_row()
            label = self.label(first, i)
            for j, second, other in seconds:
                if first is not second and not (symmetry and i > j):
                    constraint = set_class_constraint_i_j(*first, *second)
                    self.pairs[self._tabulate(constraint_name, (label, other), constraint)] = first, second

    def for_each(self, name: str, rule: Callable[..., Any]) -> None:
        self.add_constraints_from_one_list_of_points(self.list_of_points, name, rule)

    def for_pairs(self, name: str, rule: Callable[..., Any], symmetry: bool = False) -> None:
        samples = self.list_of_points
        self.add_constraints_from_two_lists_of_points(samples, samples, name, rule, symmetry)

    def label(self, sample: Sample, place: int = 0) -> str:
        """The point's name; or `*` for the first stationary point, and 0, 1, ... for the other samples."""
        return sample[0].name or self._labels.get(id(sample)) or f"#{place}"

    def multipliers(self) -> dict[str, dict[tuple[str, ...], float]]:
        """From the last solve: for each kind of class constraint, the multiplier of each sample or pair."""
        return {
            name: {labels: constraint.eval_dual() for labels, constraint in table.items()}
            for name, table in self.tables_of_constraints.items()
        }

    def get_class_constraints_duals(self) -> dict[str, Any]:
        """`multipliers()` as pandas tables."""
        return {name: data_frame(table) for name, table in self.multipliers().items()}

    def get_interpolator(self, options: str = "lowest", *, conic_solver: str | None = None) -> Interpolator:
        """The "lowest" or "highest" function with the class's curvature and the samples of the last solve."""
        if (curvature := self._curvature()) is None:
            raise InputError(f"{type(self).__name__} has no interpolator: it needs bounds on the curvature")
        solver = Options.from_keywords(conic_solver=conic_solver)
        return Interpolator(self.list_of_points, *curvature, options, solver)

    def _curvature(self) -> tuple[float, float] | None:
        """The least and the greatest curvature, for a class that these describe."""
        return None

    def __add__(self, other: Any) -> "Function":
        if not isinstance(other, Function):
            return self if as_number(other) == 0 else NotImplemented  # `sum` starts from 0
        weights = self.decomposition_dict.copy()
        for part, weight in other.decomposition_dict.items():
            weights[part] = weights.get(part, 0) + weight
        return _combine(weights)

    def __mul__(self, factor: Any) -> "Function":
        if not isinstance(factor, Polynomial) and as_number(factor) is None:
            return NotImplemented
        return _combine({part: weight * factor for part, weight in self.decomposition_dict.items()})

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Function":
        return self * -1

    def __sub__(self, other: "Function") -> "Function":
        return self + -other

    def __truediv__(self, divisor: Any) -> "Function":
        return self * (1 / divisor)

    def _sample_at(self, point: Point) -> Sample | None:
        if not isinstance(point, Point):
            raise InputError(f"a function is evaluated at a point, not at {type(point).__name__}")
        return self._samples.get(point.fingerprint)

    def _record(self, sample: Sample) -> None:
        sample.x.settle()
        sample.g.settle()
        stationary = len(self.list_of_stationary_points)
        if not sample.g.is_zero:
            label = str(len(self.list_of_points) - stationary)
        else:
            label = f"*{stationary or ''}"
            self.list_of_stationary_points.append(sample)
        self.list_of_points.append(sample)
        self._labels[id(sample)] = label
        self._samples.setdefault(sample.x.fingerprint, sample)
        if not self.declared and self.get_is_leaf():
            sign_leaves(self, sample)

    def _share_out(self, sample: Sample) -> None:
        """Sample all parts of a sum but one, which takes what remains."""
        weights = self.decomposition_dict
        divisible = [part for part, weight in weights.items() if not isinstance(weight, Polynomial)]
        if not divisible:
            raise InputError("a step on a sum of functions needs one whose weight is a number other than 0")
        last = max(
            reversed(divisible), key=lambda part: (not part._sample_at(sample.x), not part.reuse_gradient)
        )
        gradient, value = _weighted_oracles({p: w for p, w in weights.items() if p is not last}, sample.x)
        last.add_point((sample.x, (sample.g - gradient) / weights[last], (sample.f - value) / weights[last]))

    def _home(self) -> "Function":
        """A model knows only the leaves of a sum, so the first of them keeps the sum's constraints."""
        return next(iter(self.decomposition_dict), self)

    def _tabulate(self, name: str, labels: tuple[str, ...], constraint: Constraint) -> Constraint:
        constraint = named_constraint(constraint, f"{name}({','.join(labels)})")
        table = self.tables_of_constraints.setdefault(name, {})
        while labels in table:  # two samples at one named point
            labels = (*labels[:-1], labels[-1] + "'")
        # The user may hold the constraint of the last solve, and may have deactivated it.
        table[labels] = kept = self._earlier_tables.get(name, {}).get(labels, constraint)
        kept.expression = constraint.expression
        self.list_of_class_constraints.append(kept)
        return kept


def anchor(made: Any) -> Any:
    made.leaf.anchors = True
    return made


def sign_leaves(user: Any, combinations: Sequence[Point | Expression]) -> None:
    """Let any model that meets these leaves find a function or partition that it did not declare."""
    for combination in combinations:
        for atom in combination.atoms:
            if isinstance(atom, Leaf) and user not in atom.users:
                atom.users += (user,)


def _weighted_oracles(weights: dict[Function, Any], point: Point) -> tuple[Point, Expression]:
    gradient, value = null_point * 1, null_expression * 1
    for part, weight in weights.items():
        part_gradient, part_value = part.oracle(point)
        gradient, value = gradient + weight * part_gradient, value + weight * part_value
    return gradient, value


def _combine(weights: dict[Function, Any]) -> Function:
    kept = {part: weight for part, weight in weights.items() if isinstance(weight, Polynomial) or weight != 0}
    return Function(False, kept, all(part.reuse_gradient for part in kept))
