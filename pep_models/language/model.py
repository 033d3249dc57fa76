"""A model as plain data: its functions, conditions, metrics and unknown parameters."""

from typing import Any, TypeVar

from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.errors import InputError
from pep_models.language.block_partition import BlockPartition
from pep_models.language.constraint import Condition, Constraint, named_constraint
from pep_models.language.expression import Expression, Parameter, as_expression
from pep_models.language.function import Function
from pep_models.language.parameters import new_parameters
from pep_models.language.point import Point
from pep_models.language.psd_matrix import PSDMatrix, named_matrix, polynomial_constraints
from pep_models.language.quotients import with_reciprocals
from pep_models.language.state import Iteration, LyapunovFunction

FunctionClass = TypeVar("FunctionClass", bound=Function)


class PepModel:
    """`parameters` are the unknown coefficients, and `parameter_constraints` restrict their choice.

    The `expression` of such a constraint is a polynomial, whose `coefficients()` give it as numbers.
    """

    # From the last solve: the Gram matrix, the scalars, and the multiplier of the Gram matrix.
    G_value: Floats | None = None
    F_value: Floats | None = None
    residual: Floats | None = None
    # What `set_lyapunov` was given, and the function that the last solve, proof or design found for it.
    iteration: Iteration | None = None
    lyapunov: LyapunovFunction | None = None

    def __init__(self) -> None:
        self.list_of_functions: list[Function] = []
        self.list_of_partitions: list[BlockPartition] = []
        self.list_of_points: list[Point] = []
        self.list_of_constraints: list[Constraint] = []
        self.list_of_psd: list[PSDMatrix] = []
        self.list_of_performance_metrics: list[Expression] = []
        self.parameters: list[Parameter] = []
        self.parameter_constraints: list[Constraint] = []
        # From the last solve: each condition, with its label.
        self._solved: dict[Condition, str] = {}

    def multipliers(self) -> dict[str, Any]:
        """From the last solve: the multiplier of each constraint and of each PSD matrix, by its label."""
        if not self._solved:
            raise InputError("there are no multipliers yet: solve the PEP first")
        return {label: condition.eval_dual() for condition, label in self._solved.items()}

    # PEPit's lists, which its notebooks read. They hold the metrics first, and are empty before a solve.
    @property
    def _list_of_prepared_constraints(self) -> list[Constraint]:
        return [condition for condition in self._solved if isinstance(condition, Constraint)]

    @property
    def _list_of_prepared_psd(self) -> list[PSDMatrix]:
        return [condition for condition in self._solved if isinstance(condition, PSDMatrix)]

    @property
    def _list_of_constraints_sent_to_wrapper(self) -> list[Constraint]:
        return [constraint for constraint in self._list_of_prepared_constraints if constraint.activated]

    @property
    def _list_of_psd_sent_to_wrapper(self) -> list[PSDMatrix]:
        return [matrix for matrix in self._list_of_prepared_psd if matrix.activated]

    def declare_function(self, function_class: type[FunctionClass], **constants: Any) -> FunctionClass:
        """An arbitrary member of a class of functions or operators, whose constants are given by keyword."""
        if not (isinstance(function_class, type) and issubclass(function_class, Function)):
            raise InputError(f"expected a class of functions or operators, not {function_class!r}")
        try:
            function = function_class(**constants)
        except TypeError as error:
            if ".__init__() " not in str(error):
                raise
            cause = str(error).partition(".__init__() ")[2]
            raise InputError(
                f"{function_class.__name__}: {cause}. Give each constant of the class as a number, by keyword"
            ) from None
        function.declared = True
        self.list_of_functions.append(function)
        return function

    def declare_block_partition(self, d: int) -> BlockPartition:
        """A split of the space into `d` orthogonal blocks."""
        partition = BlockPartition(d)
        partition.declared = True
        self.list_of_partitions.append(partition)
        return partition

    def declare_parameters(
        self, count: int, bounds: Any = None, start: Any = None, name: str | None = None
    ) -> list[Parameter]:
        """Unknown scalars `name[0]`, `name[1]`, ... for `design` to choose.

        `bounds` is (lower, upper). Each of these, and `start`, is one number or one per parameter.
        """
        name = name or (f"h{len(self.parameters)}" if self.parameters else "h")
        parameters = new_parameters(self.parameters, count, bounds, start, name)
        self.parameters += parameters
        return parameters

    def set_initial_point(self, name: str | None = None) -> Point:
        """A new free vector."""
        self.list_of_points.append(Point(name=name))
        return self.list_of_points[-1]

    def set_initial_condition(self, condition: Constraint, name: str | None = None) -> None:
        """A condition on the start, such as `(x0 - x_star) ** 2 <= 1`. It sets the scale of the worst
        case."""
        self.add_constraint(condition, name)
        condition.is_initial = True

    def add_constraint(self, constraint: Constraint, name: str | None = None) -> None:
        """A condition on the worst case; or, if it holds parameters alone, on their choice."""
        constraint = named_constraint(constraint, name)
        if not constraint.expression.is_polynomial:
            self.list_of_constraints.append(constraint)
            return
        own = {unknown.symbol for unknown in with_reciprocals(self.parameters)}
        if not all(own.issuperset(monomial) for _, monomial in constraint.expression.terms):
            raise InputError("the constraint uses a parameter that another PEP declared")
        self.parameter_constraints.append(constraint)

    def add_psd_matrix(self, matrix_of_expressions: Any, name: str | None = None) -> PSDMatrix:
        """A condition on the worst case; or, if it holds parameters alone, on their choice."""
        matrix = named_matrix(matrix_of_expressions, name)
        terms = [key for entry in matrix.matrix_of_expressions.flat for key in entry.terms]
        if all(atom is None for atom, _ in terms) and any(monomial for _, monomial in terms):
            for constraint in polynomial_constraints(matrix):
                self.add_constraint(constraint)
        else:
            self.list_of_psd.append(matrix)
        return matrix

    def set_performance_metric(self, expression: Expression, name: str | None = None) -> None:
        """With several metrics, the worst case is that of the least."""
        metric = as_expression(expression, "a performance metric")
        if name is not None:
            metric.set_name(name)
        self.list_of_performance_metrics.append(metric)

    def set_lyapunov(self, before: Any, after: Any, at_least: Expression) -> None:
        """Ask for the least linear rate of one iteration, which takes the state `before` to `after`.

        These are lists of points and scalars, in the same order. V is a quadratic form in the points plus a
        linear form in the scalars, with V(before) >= `at_least` and V(after) <= rate * V(before). `solve`,
        `prove` and `design` then speak of that rate, ignore metrics and initial conditions, and leave V in
        `lyapunov`.
        """
        self.iteration, self.lyapunov = Iteration.of(before, after, at_least), None
