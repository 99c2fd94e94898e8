"""Random convex piecewise-linear formulas, each with its value and its epigraph for HiGHS."""

import numpy as np
from scipy import optimize


class Epigraphs:
    """A linear program whose first n columns are x. A form is {column: factor}, with the constant
    under None; one that stands for a convex function can be pressed down onto it."""

    def __init__(self, n):
        self.n = self.width = n
        self.rows = []

    def greatest(self, forms):
        self.width += 1
        self.rows += [combine([form, {self.width - 1: 1}], [1, -1]) for form in forms]
        return {self.width - 1: 1}

    def dense(self, form):
        return [form.get(column, 0) for column in range(self.width)]

    def least(self, objective, bound):
        """None if it is infeasible."""
        solution = optimize.linprog(
            self.dense(objective), [self.dense(row) for row in self.rows],
            [-row.get(None, 0) for row in self.rows],
            bounds=[(-bound, bound)] * self.n + [(None, None)] * (self.width - self.n))
        assert solution.status in (0, 2), solution.message
        return solution.fun + objective.get(None, 0) if solution.status == 0 else None


def combine(forms, factors):
    total = {}
    for form, factor in zip(forms, factors):
        for column, value in form.items():
            total[column] = total.get(column, 0) + factor * value
    return total


class Writer:
    """Each method gives the text of a vector, and a form for each of its entries."""

    def __init__(self, random, program):
        self.random, self.program, self.n = random, program, program.n
        self.constants = {}

    def constant(self, values):
        name = f"k{len(self.constants)}"
        self.constants[name] = np.round(values, 3).tolist()
        return name, np.round(values, 3)

    def affine(self):
        x = [{j: 1} for j in range(self.n)]
        size = int(self.random.integers(2, 2 * self.n))
        name, matrix = self.constant(self.random.normal(size=(size, self.n)))
        flipped = self.constant(matrix.T)[0]
        mapped = [combine(x, row) for row in matrix]
        text, forms = [
            ("x", x), ("x", x), ("x[::-1]", x[::-1]), ("x[1:]", x[1:]),
            (f"{name} @ x", mapped), (f"x @ {flipped}", mapped),
            ("diff(x)", [combine(pair, [-1, 1]) for pair in zip(x, x[1:])]),
            ("cumsum(x)", [combine(x, [1] * (j + 1)) for j in range(self.n)]),
            ("concat(x, -2 * x[0], 0.5)", [*x, {0: -2}, {None: 0.5}]),
        ][self.random.integers(9)]
        name, shifts = self.constant(self.random.normal(size=len(forms)))
        return f"({text} - {name})", [
            combine([form, {None: shift}], [1, -1]) for form, shift in zip(forms, shifts)]

    def convex_vector(self, depth):
        text, forms = self.affine()
        kind, greatest = self.random.integers(4), self.program.greatest
        if kind < 2:
            text, forms = f"abs({text})", [greatest([f, combine([f], [-1])]) for f in forms]
        elif kind == 2:
            text, forms = f"(-min({text}, 0))", [greatest([combine([f], [-1]), {}]) for f in forms]
        else:
            text, forms = f"max({text}, 3 * {text} - 1, -{text} / 2)", [greatest([
                f, combine([f, {None: 1}], [3, -1]), combine([f], [-0.5])]) for f in forms]
        if depth > 0 and self.random.random() < 0.3:
            return f"relu({text} - 0.25)", [
                greatest([combine([f, {None: 0.25}], [1, -1]), {}]) for f in forms]
        return text, forms

    def convex(self, depth=2):
        """The text and the form of a scalar."""
        kind, greatest = self.random.integers(8 if depth else 6), self.program.greatest
        if kind >= 6:
            (first, one), (second, other) = self.convex(depth - 1), self.convex(depth - 1)
            return ((f"({first} + {second} / 4)", combine([one, other], [1, 0.25])) if kind == 6
                    else (f"max({first}, {second}, 1)", greatest([one, other, {None: 1}])))
        if kind >= 4:
            text, forms = self.affine()
            sizes = [greatest([f, combine([f], [-1])]) for f in forms]
            return ((f"norm({text}, 1)", combine(sizes, [1] * len(sizes))) if kind == 4
                    else (f"norm({text}, inf)", greatest(sizes)))
        text, forms = self.convex_vector(depth)
        name, weights = self.constant(self.random.uniform(0, 2, len(forms)))
        return [(f"{name} @ {text}", combine(forms, weights)),
                (f"sum({text} * {name})", combine(forms, weights)),
                (f"mean({text})", combine(forms, [1 / len(forms)] * len(forms))),
                (f"max({text})", greatest(forms))][kind]


def random_program(seed, bound=3):
    """A spec, and its optimum in the sign of its objective; None if it is infeasible."""
    random = np.random.default_rng(seed)
    program = Epigraphs(int(random.integers(3, 9)))
    unit = 10.0 ** random.integers(-6, 7)

    def model(sign, tilt):
        writer = Writer(random, program)
        text, form = writer.convex()
        name, slopes = writer.constant(tilt * random.normal(size=program.n))
        return ({"formula": f"{sign * unit} * ({text} + {name} @ x)",
                 "constants": writer.constants},
                combine([form, dict(enumerate(slopes))], [1, 1]))

    sign = random.choice([1, -1])
    objective, form = model(sign, 1)
    limits = []
    for _ in range(random.integers(3)):
        side = random.choice([1, -1])
        limit, own = model(side, random.integers(2))
        least = program.least(own, bound)
        most = (least or 0) + random.choice([0.05, 0.5, 2, -0.5], p=[0.3, 0.3, 0.3, 0.1])
        program.rows.append(combine([own, {None: most}], [1, -1]))
        limits.append({"model": limit, "max" if side > 0 else "min": side * unit * most})
    optimum = program.least(form, bound)
    spec = {"variables": [{"name": "x", "size": program.n, "lower": -bound, "upper": bound}],
            "uncertainty": [],
            "objective": {"model": objective, "sense": "minimize" if sign > 0 else "maximize"},
            "constraints": limits}
    return spec, unit, None if optimum is None else sign * unit * optimum
