"""From a goal's values on three nested meshes to its limit and an error bar.

With h the cell size relative to the user's mesh, the error is taken as a h + b h^2. The schemes
are of second order, but walls, level jumps, skew cells, upwinding and corners add a first-order
part, often of the other sign. Three values give a, b and the limit. The bar is what is left of
the two parts on the finest mesh, each counted whole, so their cancellation cannot narrow it.
"""

from dataclasses import dataclass

_SECOND_ORDER_SAFETY = 2.0  # room for third-order terms, which the fit cannot see
_SLOW = 0.65  # successive changes that shrink by less than this point to an order below one
_SLOWEST = 0.9
_IRREGULAR = 0.5  # of the indicator


@dataclass(frozen=True)
class Extrapolation:
    """`slow` says that the changes hardly shrink, so that the bar rests on a guess."""

    limit: float
    bar: float
    slow: bool

    def reaching(self, other: "Extrapolation", share: float) -> "Extrapolation":
        """Widen the bar by a `share` of what it lacks to hold the `other`."""
        lack = max(abs(other.limit - self.limit) + other.bar - self.bar, 0)
        return Extrapolation(self.limit, self.bar + share * lack, self.slow)

    def holding(self, *values: float) -> "Extrapolation":
        """Return the least bar that holds this one and the `values`."""
        ends = (self.limit - self.bar, self.limit + self.bar, *values)
        return Extrapolation((max(ends) + min(ends)) / 2, (max(ends) - min(ends)) / 2, self.slow)


def extrapolate(
    coarse: float, middle: float, fine: float, noise: float = 0.0, singular: bool = False
) -> Extrapolation:
    """Take values at h = 1, 1/2 and 1/4.

    `noise` bounds the irregular error of `fine`. `singular` says that the error sits at a point.
    """
    first, second = middle - coarse, fine - middle
    a = 2 * first - 8 * second
    b = (16 * second - 8 * first) / 3
    limit = coarse - a - b
    bar = abs(a) / 4 + _SECOND_ORDER_SAFETY * abs(b) / 16

    # At a singular point the same three values may be one term of very low order.
    ratio = second / first if first else 0.0
    slow = False
    if singular and _SLOW < ratio < 1 / _SLOW and abs(second) > noise:
        rate = min(ratio, 1 / ratio, _SLOWEST)
        reach = abs(fine + second * rate / (1 - rate) - limit)
        bar, slow = max(bar, reach), reach > bar
    # An error in `fine` moves the limit by 8/3 of itself.
    return Extrapolation(limit, bar + 8 / 3 * noise, slow)


def from_two(
    coarse: float, fine: float, hidden: float, noise: float = 0.0, singular: bool = False
) -> Extrapolation:
    """Take values at h = 1 and 1/2, which cannot show the order.

    The error of `coarse` is 4/3 of the change at second order, twice it at first order, and more
    at a singular point. `hidden` stands for parts of both orders that cancel in the change.
    """
    change = fine - coarse
    reach = (2 if singular else 1) * abs(change)
    return Extrapolation(coarse + 1.75 * change, reach + hidden + 1.75 * noise, False)


def from_two_apart(
    coarse: float, fine: float, indicated: float, noise: float = 0.0, singular: bool = False
) -> Extrapolation:
    """Take values on two meshes that were made apart, the second with cells of half the size.

    Each has irregular errors of its own, which may cancel in the change. The `indicated` sum of
    the cells' errors bounds those of the finer one.
    """
    change = fine - coarse
    reach = (1.5 if singular else 1) * abs(change)
    return Extrapolation(fine + 0.5 * change, reach + _IRREGULAR * indicated + 1.5 * noise, False)
