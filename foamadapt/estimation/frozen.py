"""The mesh error of a turbulence model that the adjoint holds frozen."""

from collections.abc import Sequence
from dataclasses import replace

from foamadapt.errors import SolverError
from foamadapt.estimation import bar
from foamadapt.estimation.estimator import GoalEstimate
from foamadapt.flow.openfoam.problem import Problem
from foamadapt.foam.kernel import Fields
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.transfer import finer


def with_model(
    problem: Problem, mesh: Mesh, fields: Fields, goals: Sequence[GoalEstimate]
) -> tuple[GoalEstimate, ...]:
    """Add what the goals gain on the mesh split once, when the case's own solver runs the model.

    That can be nearly all of the error, as where a point of transition moves.
    """
    fine, transfer = finer(mesh)
    apart = replace(problem, scratch=problem.scratch / "model")
    try:
        equations, _ = apart.solve(fine, transfer.fields(fields), use_newton=False)
    except SolverError as error:
        raise SolverError(
            f"The error cannot be estimated. On the mesh split once: {error}"
        ) from None
    with equations:
        values = equations.evaluate()[1].tolist()
    problem.discard("model")

    def widened(goal: GoalEstimate, value: float) -> GoalEstimate:
        part = bar.from_two(0, value - goal.refined_value, hidden=0, singular=True)
        corrected, width = goal.corrected + part.limit, goal.error_bar + part.bar
        return replace(goal, corrected=corrected, error_bar=width, refined_value=value)

    return tuple(map(widened, goals, values))
