"""A restriction may lower a worst case, and never raises it."""

import numpy as np
import pytest
from design import design_models, varied_models

from pep_models import PEP
from pep_models.analysis.compiler import compile_pep
from pep_models.analysis.guarantee import evaluate, never
from pep_models.design.levels import Level
from pep_models.design.restriction.choice import nearby_face
from pep_models.design.restriction.krylov import on_krylov_basis
from pep_models.design.restriction.model import Restricted
from pep_models.design.restriction.steps import MergeProjections, coincidences
from pep_models.design.surrogates import Surrogates
from pep_models.design.task import Task
from pep_models.operators import MonotoneOperator
from pep_models.primitive_steps import proximal_step
from pep_models.setups import StronglyConvex


def surrogates_of(pep):
    task, compiled = Task.of(pep), compile_pep(pep)
    model = on_krylov_basis(Restricted.of(compiled).without_scalar_equations(), compiled)
    return Surrogates([Level(task, model, np.arange(len(task.names)), task.upper / 4)], task.upper / 4)


def worst_case(surrogates, variant, h):
    return evaluate(surrogates.whole.dual(variant.model.program())[0], h, never).value


@pytest.mark.parametrize(
    "pep",
    [
        design_models.descent(3),
        design_models.heavy_ball(3),
        StronglyConvex(2, (0, 4)).model(),
        varied_models.forward_backward(),
        varied_models.projected_subgradient(),
    ],
)
def test_the_restriction_of_a_box_at_zero_is_below_the_model(pep):
    surrogates, rng = surrogates_of(pep), np.random.default_rng(1)
    lower, upper = surrogates.task.lower, surrogates.task.upper / 4
    box = [end * surrogates.task.units.parameters for end in (lower, upper)]
    for divides in (False, True):
        variant, _ = surrogates.whole.root.for_box(
            *box, nearby_face(surrogates.whole.root.roots, *box), divides
        )
        assert variant.steps
        for h in rng.uniform(0.2, 1, (2, len(upper))) * upper:
            whole = evaluate(surrogates.task.dual, h, never).value
            assert 0 < worst_case(surrogates, variant, h) <= whole * (1 + 1e-5)


@pytest.mark.parametrize("build", [varied_models.least_squares, varied_models.quadratic_values])
def test_a_krylov_basis_loses_nothing(build):
    surrogates = surrogates_of(build())
    h = surrogates.task.upper * [0.15, 0.3]
    whole = evaluate(surrogates.task.dual, h, never).value
    assert worst_case(surrogates, surrogates.whole.root, h) == pytest.approx(whole, rel=1e-4)


def test_a_pair_is_not_merged_where_its_curvature_is_in_the_class():
    """With x_2 near x_0, the pair (x_1, x_2) only lines up for a second step above 1 / L."""
    root = surrogates_of(StronglyConvex(2, (0, 4)).model()).whole.root
    lower, upper = np.array([2.5, 0, 0]), np.array([4, 0.7, 2])
    variant, _ = root.for_box(lower, upper, nearby_face(root.roots, lower, upper), False)
    assert [step[1:3] for step in variant.steps] == [(1, 3)]


def test_advice_names_the_sides_that_confine_the_open_boxes():
    surrogates = surrogates_of(design_models.descent(2))
    units = surrogates.task.units.parameters
    surrogates.open_boxes.extend(
        (np.array([0, low]) / units, np.array([0.5, low + 4]) / units) for low in (0, 4)
    )
    advice = surrogates.recent_advice()
    assert "held back by h[0] in [0, 0.5];" in advice and "leave out h[0] = 0" in advice


def test_resolvents_are_not_taken_for_projections():
    """An operator has no values either, but its images do not form a cone."""
    pep = PEP()
    operator = pep.declare_function(MonotoneOperator)
    solution, y = operator.stationary_point(), pep.set_initial_point()
    pep.set_initial_condition((y - solution) ** 2 <= 1)
    x = proximal_step(y, operator, 1)[0]
    y = x + pep.declare_parameters(1, bounds=(-1, 1))[0] * (x - y)
    pep.set_performance_metric((proximal_step(y, operator, 1)[0] - y) ** 2)
    steps = [step for step, _ in coincidences(surrogates_of(pep).whole.root.model)]
    assert steps and not any(isinstance(step, MergeProjections) for step in steps)
