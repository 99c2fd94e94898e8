"""The design problem of tailopt-shell, on one layer of quadratic bricks.

A design means the same surface here as there: a control field on a 17 x 13 grid, smoothed by a
Gaussian kernel, moves the half cylinder along its radii.
"""

from dataclasses import dataclass

import numpy as np

from . import ccx
from .elements import (BRICK_NODES, QUAD_NODES, Floats, Integers, brick_jacobians,
                       configurational_forces, gauss_rule, shape_functions)

LENGTH, RADIUS, PEAK_TRACTION = 12.0, 3.0, -1e5
YOUNG, POISSON = 2.069e11, 0.29
CONTROL_GRID, KERNEL_WIDTH = (17, 13), 1.0
VARIABLES = CONTROL_GRID[0] * CONTROL_GRID[1]

_AXIS = np.array([1.0, 0.0, 0.0])
_POINTS, _WEIGHTS = gauss_rule(3, 2)
_VALUES, _DERIVATIVES = shape_functions(QUAD_NODES, _POINTS)


def _kernel(nodes: int, controls: int, length: float) -> tuple[Floats, Floats]:
    """The filter's weights [node, control] in one direction, and their derivatives along it."""
    distances = np.linspace(0, length, nodes)[:, None] - np.linspace(0, length, controls)
    weights = np.exp(-((distances / KERNEL_WIDTH) ** 2) / 2)
    weights /= weights.sum(axis=1, keepdims=True)
    centred = (weights * distances).sum(axis=1, keepdims=True) - distances
    return weights, weights * centred / KERNEL_WIDTH**2


def _scatter(indices: Integers, values: Floats, size: int) -> Floats:
    """Sums each of `values` into the row that `indices` gives it."""
    total = np.zeros((size, *values.shape[indices.ndim:]))
    np.add.at(total, indices, values)
    return total


def _dot(a: Floats, b: Floats) -> Floats:
    product: Floats = (a * b).sum(axis=-1)
    return product


@dataclass(frozen=True)
class _Surface:
    radii: Floats  # [point]
    slopes: Floats  # [2, point]: of the radius, along the axis and around the initial arc
    positions: Floats  # [point, 3]
    directors: Floats  # [point, 3]: normals, before scaling to unit length
    tangents: Floats  # [2, quad, Gauss point, 3]
    areas: Floats  # [quad, Gauss point]


class Roof:
    """A mesh of `along` x `across` elements. It keeps no state, so threads may share it.

    The mid-surface has a lattice of points, two to an element's side. The solid has up to three
    nodes over each point, in the layers -1, 0 and 1.
    """

    def __init__(self, along: int, across: int, program: str = "ccx") -> None:
        self._program = program
        self._lattice = rows, columns = 2 * along + 1, 2 * across + 1
        self._along = _kernel(rows, CONTROL_GRID[0], LENGTH)
        self._across = _kernel(columns, CONTROL_GRID[1], np.pi * RADIUS)

        row, column = np.indices(self._lattice).reshape(2, -1)
        angle = np.pi * column / (columns - 1)
        self._stations = LENGTH * row / (rows - 1)
        self._radial = np.column_stack([0 * angle, -np.cos(angle), np.sin(angle)])
        self._hoop = np.cross(self._radial, _AXIS)

        centres = np.flatnonzero(row & column & 1)[:, None]
        self._quads = centres + QUAD_NODES @ (columns, 1)
        slots = 3 * (centres + BRICK_NODES[:, :2] @ (columns, 1)) + BRICK_NODES[:, 2] + 1
        used, bricks = np.unique(slots, return_inverse=True)
        self._bricks = bricks.reshape(slots.shape)
        self._point, self._layer = used // 3, used % 3 - 1

        # A hinge: the fibres through the ground edges turn about their middles.
        grounded = column[self._point] % (columns - 1) == 0
        lower, self._pinned, upper = (np.flatnonzero(grounded & (self._layer == layer))
                                      for layer in (-1, 0, 1))
        self._opposed = np.column_stack([upper, lower])

    def area(self, x: Floats) -> tuple[float, Floats]:
        surface = self._surface(x)
        by_radius = self._area_derivative(surface, np.ones_like(surface.areas))
        return float(surface.areas.sum()), self._pull_back(by_radius, np.zeros_like(surface.slopes))

    def energy(self, x: Floats, a: float, thickness: float,
               gradient: bool) -> tuple[float, Floats | None]:
        if not thickness > 0:
            raise ValueError(f"the thickness is {thickness:g} m; it must be positive, "
                             "and xi is (a, thickness)")
        surface = self._surface(x)
        normals = surface.directors / np.linalg.norm(surface.directors, axis=1, keepdims=True)
        heights = self._layer[:, None] * thickness / 2
        positions = surface.positions[self._point] + heights * normals[self._point]
        if not (np.linalg.det(brick_jacobians(positions[self._bricks])) > 0).all():
            raise ValueError("inverted element: the surface folds within its thickness")

        stations = self._stations[self._quads] @ _VALUES.T
        tractions = PEAK_TRACTION * np.exp(-((stations - LENGTH / 2 + 4 * a / 3) ** 2))
        points = len(surface.radii)
        shares = abs(self._layer) / 2  # each face takes half of the load
        loads = _scatter(self._quads, (tractions * surface.areas) @ _VALUES, points)
        solid = ccx.Solid(positions, self._bricks, self._pinned, self._opposed,
                          shares * loads[self._point], YOUNG, POISSON)
        solution = ccx.solve(solid, gradient, self._program)
        if solution.stresses is None:
            return solution.energy, None

        # dW = G.dX + u.df, where the nodes X follow the surface and its normals.
        forces = configurational_forces(positions[self._bricks],
                                        solution.displacements[self._bricks], solution.stresses)
        by_node = _scatter(self._bricks, forces, len(positions))
        sag = _scatter(self._point, shares * solution.displacements[:, 2], points)
        by_radius, by_slope = self._normal_derivatives(
            surface, _scatter(self._point, heights * by_node, points))
        by_radius += _dot(_scatter(self._point, by_node, points), self._radial)
        by_radius += self._area_derivative(surface, tractions * (sag[self._quads] @ _VALUES.T))
        return solution.energy, self._pull_back(by_radius, by_slope)

    def _filters(self) -> list[tuple[Floats, Floats]]:
        """Left and right factors that take the controls to the offset and to its two slopes."""
        (along, along_slope), (across, across_slope) = self._along, self._across
        return [(along, across), (along_slope, across), (along, across_slope)]

    def _surface(self, x: Floats) -> _Surface:
        controls = np.reshape(x, CONTROL_GRID)
        fields = np.array([(left @ controls @ right.T).ravel() for left, right in self._filters()])
        radii, slopes = RADIUS + fields[0], fields[1:]
        if not (radii > 0).all():
            raise ValueError(f"inverted element: a node has moved {-fields[0].min():.4g} m in, "
                             f"across the axis of a shell of radius {RADIUS:g} m")
        positions = np.outer(self._stations, _AXIS) + radii[:, None] * self._radial
        directors = (self._radial - np.outer(slopes[0], _AXIS)
                     - (RADIUS * slopes[1] / radii)[:, None] * self._hoop)
        tangents = np.einsum("pak,qai->kqpi", _DERIVATIVES, positions[self._quads])
        areas = _WEIGHTS * np.linalg.norm(np.cross(tangents[0], tangents[1]), axis=2)
        return _Surface(radii, slopes, positions, directors, tangents, areas)

    def _pull_back(self, by_radius: Floats, by_slope: Floats) -> Floats:
        gradient = np.zeros(CONTROL_GRID)
        for (left, right), field in zip(self._filters(), [by_radius, *by_slope]):
            gradient += left.T @ field.reshape(self._lattice) @ right
        return gradient.ravel()

    def _area_derivative(self, surface: _Surface, density: Floats) -> Floats:
        """The derivative in the radii of the integral of a fixed density [quad, Gauss point]."""
        first, second = surface.tangents
        normals = np.cross(first, second) * (density * _WEIGHTS**2 / surface.areas)[..., None]
        by_tangent = np.array([np.cross(second, normals), np.cross(normals, first)])
        by_position = np.einsum("pak,kqpi->qai", _DERIVATIVES, by_tangent)
        return _dot(_scatter(self._quads, by_position, len(surface.radii)), self._radial)

    def _normal_derivatives(self, surface: _Surface, by_normal: Floats) -> tuple[Floats, Floats]:
        """Takes a derivative in the unit normals to those in the radii and their slopes."""
        squares = _dot(surface.directors, surface.directors)[:, None]
        parallel = surface.directors * _dot(by_normal, surface.directors)[:, None] / squares
        by_director = (by_normal - parallel) / np.sqrt(squares)
        by_hoop_slope = -RADIUS * _dot(by_director, self._hoop) / surface.radii
        return (-by_hoop_slope * surface.slopes[1] / surface.radii,
                np.array([-by_director[:, 0], by_hoop_slope]))
