"""Quadratic serendipity elements, in CalculiX's node order, and the shape gradient of a solid."""

import itertools

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

QUAD_NODES = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1), (0, -1), (1, 0), (0, 1), (-1, 0)])
_CORNERS, _SIDES = QUAD_NODES[:4], QUAD_NODES[4:]
BRICK_NODES = np.array([
    (*node, layer)
    for ring, layer in [(_CORNERS, -1), (_CORNERS, 1), (_SIDES, -1), (_SIDES, 1), (_CORNERS, 0)]
    for node in ring
])


def gauss_rule(order: int, dimension: int) -> tuple[Floats, Floats]:
    """Points and weights of a product rule, with the first coordinate varying fastest."""
    points, weights = np.polynomial.legendre.leggauss(order)  # type: ignore[no-untyped-call]
    indices = np.array(list(itertools.product(range(order), repeat=dimension)))[:, ::-1]
    return points[indices], weights[indices].prod(axis=1)


def shape_functions(nodes: Integers, points: Floats) -> tuple[Floats, Floats]:
    """Values [point, node] and derivatives [point, node, axis] of the serendipity basis."""
    dimension = nodes.shape[1]
    powers = np.array([p for p in itertools.product(range(3), repeat=dimension) if p.count(2) < 2])
    coefficients = np.linalg.inv((nodes[:, None] ** powers).prod(axis=2))
    values = (points[:, None] ** powers).prod(axis=2) @ coefficients
    slopes = [(powers @ axis) * (points[:, None] ** np.maximum(powers - axis, 0)).prod(axis=2)
              for axis in np.eye(dimension, dtype=int)]
    return values, np.stack([slope @ coefficients for slope in slopes], axis=2)


_, _BRICK_DERIVATIVES = shape_functions(BRICK_NODES, gauss_rule(2, 3)[0])


def brick_jacobians(positions: Floats) -> Floats:
    """dx/dr as [element, point, 3, 3] at the points of C3D20R, from [element, node, 3]."""
    jacobians: Floats = positions.transpose(0, 2, 1)[:, None] @ _BRICK_DERIVATIVES
    return jacobians


def configurational_forces(positions: Floats, displacements: Floats, stresses: Floats) -> Floats:
    """The derivative [element, node, 3] of the strain energy in node positions, at fixed loads.

    It is the integral of (H^T sigma - w I) grad N, with H the displacement gradient and w the
    energy density. CalculiX's own *SENSITIVITY leaves out the term in w.
    """
    jacobians = brick_jacobians(positions)
    gradients = _BRICK_DERIVATIVES @ np.linalg.inv(jacobians)
    distortion = displacements.transpose(0, 2, 1)[:, None] @ gradients
    density = (stresses * distortion).sum(axis=(2, 3), keepdims=True) / 2
    momentum = stresses @ distortion - density * np.eye(3)
    forces: Floats = np.einsum("ep,epai->eai", np.linalg.det(jacobians), gradients @ momentum)
    return forces
