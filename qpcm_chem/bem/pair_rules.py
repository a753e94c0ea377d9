"""Quadrature over pairs of triangles, by the number of corners they share.

Touching pairs use the transformations of Sauter and Schwab (Boundary Element Methods, Springer
2011, section 5.2), which cancel the singularity. The shared corner is corner 0 of both
triangles; a shared edge runs to corner 1 of the first and corner 2 of the second.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from qpcm_chem.base.arrays import Reals
from qpcm_chem.surface.quadrature import DEGREE_2, DEGREE_4, Rule, collapsed_gauss, unit_gauss

_APART_ORDERS = (4, 6, 9, 13, 19, 28)
_TOUCHING_ORDERS = (3, 4, 6, 9, 14, 21, 32)
LEVELS = len(_TOUCHING_ORDERS)


class PairRule(NamedTuple):
    nodes: Reals  # (4, q): u, v on the first triangle, then on the second
    weights: Reals  # (q, 9): the weight times each product of two corner functions


@cache
def far_rule() -> PairRule:
    """Return the rule that the sum over point charges applies to every pair."""
    return _product(DEGREE_2)


@cache
def pair_rule(shared: int, level: int) -> PairRule:
    """Return the rule at this level of the ladder for triangles with `shared` common corners.

    A triangle with itself gets half its rule: the other half is the transpose.
    """
    if not shared:
        return _product(collapsed_gauss(_APART_ORDERS[level - 1]) if level else DEGREE_4)
    order = _TOUCHING_ORDERS[level]
    # Along the first axis the integrand is close to a polynomial of low degree.
    axes = [unit_gauss(3 + order // 6), *[unit_gauss(order)] * 3]
    scale, a, b, c = (x.ravel() for x in np.meshgrid(*(x for x, _ in axes), indexing="ij"))
    weight = np.einsum("i,j,k,l->ijkl", *(w for _, w in axes)).ravel() * scale**3
    one, ab, abc = np.ones_like(a), a * b, a * b * c
    regions = {
        1: [(one, a, b, b * c, b), (b, b * c, one, a, b)],
        2: [
            (one, a * c, 1 - ab, a - ab, a * a),
            (one, a, 1 - abc, ab - abc, a * ab),
            (1 - ab, a - ab, one, abc, a * ab),
            (1 - abc, ab - abc, one, a, a * ab),
            (1 - abc, a - abc, one, ab, a * ab),
        ],
        3: [
            (one, 1 - a + ab, 1 - abc, 1 - a, a * ab),
            (one, a - ab + abc, 1 - ab, a - ab, a * ab),
            (1 - abc, a - abc, one, a - ab, a * ab),
        ],
    }[shared]
    x1, x2, y1, y2, jacobian = np.hstack([np.array(region) for region in regions])
    second = [y2, y1 - y2] if shared == 2 else [y1 - y2, y2]
    nodes = np.array([x1 - x2, x2, *second]) * np.tile(scale, len(regions))
    return _with_corner_functions(nodes, jacobian * np.tile(weight, len(regions)))


def _product(rule: Rule) -> PairRule:
    count = len(rule.weights)
    nodes = np.hstack([np.repeat(rule.uv, count, axis=0), np.tile(rule.uv, (count, 1))]).T
    return _with_corner_functions(nodes, np.outer(rule.weights, rule.weights).ravel())


def _with_corner_functions(nodes: Reals, weights: Reals) -> PairRule:
    first, second = (Rule(uv.T, weights).barycentric for uv in (nodes[:2], nodes[2:]))
    products = np.einsum("q,qa,qb->qab", weights, first, second)
    return PairRule(np.ascontiguousarray(nodes), products.reshape(-1, 9))
