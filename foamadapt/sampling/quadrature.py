"""The conditions at which a cycle solves, and how far a mean over them may be from the true one."""

import math
import warnings
from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy import linalg, special

from foamadapt.errors import InputError
from foamadapt.foam.polymesh import Floats
from foamadapt.sampling.conditions import Conditions, Law
from foamadapt.sampling.table import MAX_ROWS, Table

RANDOM = ("monte-carlo", "sobol")
RULES = (*RANDOM, "gauss")
CONFIDENCE = 0.99
SAMPLES = 20
_ATOMS = 1000  # that stand for a distribution while its Gauss points are found


def choose(conditions: Conditions, rule: str | None, samples: int | None) -> str:
    """Return one of `RULES`, or "table" if every row is solved and there is nothing else."""
    tables = [law for law in conditions.laws if isinstance(law, Table)]
    rows = math.prod(len(law.rows) for law in tables)
    all_rows = rule == "gauss" or (rule is None and (samples or MAX_ROWS) >= rows)
    if all_rows and len(tables) == len(conditions.laws):
        rule = "table"
    if rule in ("gauss", "table") and rows > MAX_ROWS:
        raise InputError(f"The tables have {rows:,} combinations. Use --quadrature monte-carlo.")
    return rule or "monte-carlo"


def draw(
    conditions: Conditions, rule: str, samples: int | None, seed: int, cycle: int
) -> tuple[Floats, Floats]:
    """Return conditions (n, names) and their weights. The random rules differ in each cycle."""
    count, laws = samples or SAMPLES, conditions.laws
    rng = np.random.default_rng([seed, cycle])
    if rule == "monte-carlo":
        return conditions.at(rng.random((count, len(laws)))), np.full(count, 1 / count)
    if rule == "sobol":
        from scipy.stats import qmc

        with warnings.catch_warnings(action="ignore"):  # that the count is no power of two
            fractions = qmc.Sobol(len(laws), seed=rng).random(count)
        return conditions.at(fractions), np.full(count, 1 / count)
    rows = math.prod(len(law.rows) for law in laws if isinstance(law, Table))
    axes = max(sum(isinstance(law, Law) for law in laws), 1)
    each = max(int((count / rows) ** (1 / axes) + 1e-9), 1)
    rules = [_gauss(law, each) if isinstance(law, Law) else (law.rows, law.weights) for law in laws]
    points = [np.concatenate(parts) for parts in product(*(x for x, _ in rules))]
    return np.array(points), np.array([math.prod(w) for w in product(*(w for _, w in rules))])


def margin(
    rule: str, points: Floats, weights: Floats, values: Floats, axes: Sequence[int]
) -> float:
    """Return how far the weighted mean of `values` may be from the mean over all conditions.

    Random points give Student's interval, which is on the safe side for Sobol's. Gauss points give
    the size of the two highest polynomials that they resolve along each of the `axes`.
    """
    count = len(values)
    if rule in RANDOM:
        if count < 2:
            return math.inf
        reach = special.stdtrit(count - 1, (1 + CONFIDENCE) / 2)
        return float(reach * np.std(values, ddof=1) / math.sqrt(count))
    total = 0.0
    for axis in axes:
        nodes, index = np.unique(points[:, axis], return_inverse=True)
        if len(nodes) < 3:
            return math.inf
        fractions = np.bincount(index, weights).astype(float)
        means = np.bincount(index, weights * values) / fractions
        basis = _lanczos(nodes, fractions, len(nodes))[2]
        total += np.abs(basis[-2:] @ (np.sqrt(fractions) * means)).sum()
    return float(total)


def quantile(values: Floats, weights: Floats, fraction: float) -> Floats:
    """Return the least of the values (n, ...) that has more than a `fraction` of the weight."""
    fraction = min(fraction + 1e-9, 1)
    return np.asarray(np.quantile(values, fraction, 0, method="inverted_cdf", weights=weights))


def _gauss(law: Law, count: int) -> tuple[Floats, Floats]:
    """Golub and Welsch's rule, for any distribution."""
    if hasattr(law.distribution, "pmf"):
        raise InputError(
            f"--vary {law.names[0]}: Gauss points would fall between the values of a discrete "
            "distribution. Use --quadrature monte-carlo, or a table."
        )
    if not np.isfinite(law.distribution.std()):
        raise InputError(
            f"--vary {law.names[0]}: its distribution has no variance, and so no Gauss points. "
            "Use --quadrature monte-carlo."
        )
    roots, weights = special.roots_legendre(max(_ATOMS, 2 * count))
    atoms = law.distribution.ppf((roots + 1) / 2)
    diagonal, beside, _ = _lanczos(atoms, weights / 2, count)
    nodes, vectors = linalg.eigh_tridiagonal(diagonal, beside)
    return nodes[:, None].astype(float), vectors[0] ** 2


def _lanczos(atoms: Floats, weights: Floats, count: int) -> tuple[Floats, Floats, Floats]:
    """Return the recurrence of the orthonormal polynomials, and their values times √weights."""
    centre = np.average(atoms, weights=weights)
    basis = np.zeros((count, len(atoms)))
    basis[0] = np.sqrt(weights / weights.sum())
    beside = np.zeros(count - 1)
    for k in range(count - 1):
        following = (atoms - centre) * basis[k]
        for _ in range(2):
            following -= basis[: k + 1].T @ (basis[: k + 1] @ following)
        beside[k] = np.linalg.norm(following)
        basis[k + 1] = following / beside[k]
    return basis**2 @ atoms, beside, basis
