"""Seeded convex problems with a planted optimum.

A problem is drawn in coordinates y of size about 1, around a chosen point. Each binding limit is
set to its true value there and given a multiplier, and a linear term in the objective cancels what
is left of the Lagrangian's subgradient. The point then meets the conditions of optimality, which
suffice by convexity. Units, offsets and signs come last.
"""

import zlib
from dataclasses import dataclass, field

import numpy as np

from tests.support.claims import parts
from tests.support.claims.laws import LAWS, LIGHT_TAILED, MEAN, STD
from tests.support.claims.parts import affine, literal
from tests.support.claims.problem import Problem, Simulator, Truth
from tests.support.claims.worker import uniforms

SHARED_KINKS = ("l1", "pieces")
FORMULAS = {
    "smooth": ("smooth",), "l1": ("l1",), "pieces": ("pieces",), "moving": ("moving",),
    "steps": ("steps",), "stairs": ("stairs",), "rounded": ("smooth", "smooth", "l1", "moving"),
}
SIMULATORS = {
    "sim-smooth": ("smooth",), "sim-kinked": (*SHARED_KINKS, "moving"),
    "sim-steps": ("steps", "stairs"), "sim-rounded": ("smooth", "smooth", "l1", "moving"),
    "sim-noisy": ("smooth", "smooth", "pieces", "moving"),
    "sim-seeded": ("smooth", "moving", "steps"),
}
FAMILIES = {**FORMULAS, **SIMULATORS}
EVERYDAY = ["smooth", *SHARED_KINKS, "moving"]  # those that must be solved, not only not misjudged
MEASURES = ("expectation",) * 3 + ("cvar",) * 4 + (
    "evar", "entropic", "mean_std", "mean_semideviation", "mixture")


@dataclass
class Term:
    """offset + factor * (part + noise), under a measure. A negative factor makes it a gain."""
    part: parts.Part
    noise: object = field(default_factory=parts.Quiet)
    measure: dict = field(default_factory=lambda: MEAN)
    factor: float = 1.0
    offset: float = 0.0

    def risk(self, y):
        return self.part.value(y) + self.noise.risk(self.measure, y)

    def slope(self, y, h=1e-4):
        """A subgradient of the risk, whose random part is smooth."""
        def noise(at):
            return self.noise.risk(self.measure, at)
        return self.part.slope(y) + np.array(
            [(noise(y + step) - noise(y - step)) / (2 * h) for step in h * np.eye(len(y))])

    def stated_measure(self):
        if "aversion" in self.measure:
            return {**self.measure, "aversion": self.measure["aversion"] / abs(self.factor)}
        return self.measure


class Dice:
    def __init__(self, family, seed):
        self.rng = np.random.default_rng([zlib.crc32(family.encode()), seed])

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def chance(self, probability):
        return bool(self.rng.random() < probability)

    def between(self, low, high, size=None):
        return np.round(self.rng.uniform(low, high, size), 2)

    def decades(self, low, high):
        return float(f"{10 ** self.rng.uniform(low, high):.2g}")

    def rows(self, count, n):
        """Random rows of about unit length."""
        A = self.rng.normal(size=(count, n))
        return np.round(A / np.linalg.norm(A, axis=1, keepdims=True), 3)


class Draft(Dice):
    """The problem in y: `best` is its optimum, and along `inward` every limit is slack."""

    def __init__(self, family, seed):
        super().__init__(family, seed)
        self.family, self.simulated = family, family in SIMULATORS
        self.shape = self.pick(*FAMILIES[family])
        self.n = self.pick(1, 2, 2, 3, 3, 4, 6, 10) if self.simulated else self.pick(
            1, 2, 2, 3, 4, 5, 8, 12, 20)
        self.traits = {"shape": self.shape, "variables": self.n}
        self.best, self.inward = self.between(-1, 1, self.n), self.rows(1, self.n)[0]
        self.lower, self.upper = np.full(self.n, -np.inf), np.full(self.n, np.inf)
        self.pull = np.zeros(self.n)  # the limits' share in the Lagrangian's gradient
        self.priced_spread = 0.0  # and in its deviation
        self.freedom = self.n  # how many more limits may bind
        self.limits = []  # each a kind, a term and its limit
        self.strongly_curved = False
        self.draw_limits()
        self.draw_bounds()
        self.objective = self.draw_objective()
        self.start = self.draw_start()

    def near(self):
        return np.round(self.best + self.between(-1, 1, self.n), 2)

    def bowl(self, weight=1.0):
        """A quadratic whose curvatures run from `weight` up to 1,000 times that."""
        roots = np.sqrt(weight * np.geomspace(1, self.pick(1, 3, 10, 100, 1000), self.n))
        turn = np.linalg.qr(self.rng.normal(size=(self.n, self.n)))[0]
        axes = turn if self.chance(0.6) else np.eye(self.n)
        return parts.squares(np.round(roots[:, None] * axes, 4), self.best)

    def curve(self):
        make = self.pick(parts.quartics, parts.soft_maximum, parts.softplus)
        return make(self.rows(self.n + 1, self.n) * self.pick(0.5, 1, 2), self.near())

    def kinks(self, shape):
        """A part with kinks that meet at the optimum, and others nearby."""
        n, weight = self.n, self.pick(0.3, 1, 3, 10)
        if shape == "pieces" and self.chance(0.2):
            return parts.length(weight * self.rows(self.rng.integers(1, n + 1), n), self.best)
        if shape == "pieces":
            meeting = self.rng.integers(2, n + 2)
            shift = np.concatenate([np.zeros(meeting), -self.between(0.1, 1, self.pick(0, 2, 5))])
            return parts.maximum(weight * self.rows(len(shift), n), self.best, weight * shift)
        A = self.pick(np.eye(n), np.eye(n), np.eye(n) - np.eye(n, k=1), self.rows(n, n))
        shift = self.between(-1, 1, n) * (self.rng.random(n) < 0.5)
        shift[self.rng.integers(n)] = 0
        return self.pick(parts.absolutes, parts.absolutes, parts.hinges)(
            weight * A, self.best, weight * shift)

    def draw_measure(self, kind, size):
        if kind == "mixture":
            return {"measure": kind, "terms": [{**MEAN, "share": 0.6},
                                               {**self.draw_measure("cvar", size), "share": 0.4}]}
        return {"measure": kind, **{
            "expectation": {}, "cvar": {"level": self.pick(0.5, 0.8, 0.9, 0.9, 0.95, 0.99)},
            "evar": {"level": self.pick(0.5, 0.8, 0.9)},
            "entropic": {"aversion": self.pick(0.2, 0.5, 1) / size},
            "mean_std": {"weight": self.pick(0.5, 1, 3)},
            "mean_semideviation": {"weight": self.pick(0.5, 1)}}[kind]}

    def random_term(self, part, size, moving):
        """The part with a noise of about this size, under a measure that keeps it convex."""
        kind = self.pick(*(each for each in MEASURES if each != "mean_std" or not moving))
        exponential = kind in ("evar", "entropic")
        law = LAWS[self.pick(*(LIGHT_TAILED if exponential else LAWS))]
        if moving:
            noise = self.mismatch(law, self.n if kind == "expectation" else 1, size, 1)
        elif kind in ("expectation", "cvar") and self.chance(0.25):
            noise = self.mismatch(LAWS[self.pick(*LIGHT_TAILED, "gumbel")],
                                  self.n if kind == "expectation" else 1, size ** 0.5 / 2, 2)
        elif self.chance(0.4):
            noise = parts.Tilted(size * np.diag(self.between(0.3, 1, self.n)), self.near(),
                                 size * self.pick(0.1, 1))
        else:
            A = size * np.vstack([self.rows(2, self.n), np.zeros(self.n)])
            noise = parts.Scaled(law, parts.length(A, self.near(), np.array([0, 0, size])))
        spread = noise.risk(STD, self.best)
        return Term(part, noise, self.draw_measure(kind, float(f"{spread:.2g}")))

    def mismatch(self, law, most, size, power):
        count = self.pick(1, min(most, 3), most)
        A = self.pick(np.eye(self.n)[:count], self.rows(count, self.n)) * self.pick(1, 2, 5)
        under = size * (self.pick(1, 3, 9) if power == 1 else 1)
        return parts.Mismatch(law, A, np.round(self.between(-1, 1, count) - A @ self.best, 3),
                              size, under, power)

    def outward(self):
        """A unit normal that leaves room along `inward`."""
        normal = self.rows(1, self.n)[0]
        normal = normal * -np.sign(normal @ self.inward or 1) - 0.5 * self.inward
        return np.round(normal / np.linalg.norm(normal), 3)

    def draw_limits(self):
        theme = self.pick("none", "none", "linear", "curved", "risk", "risk", "mixed")
        kinds = {"none": [], "linear": ["linear"] * self.pick(1, 2, 4),
                 "curved": ["curved"] * self.pick(1, 2), "risk": ["risk"] * self.pick(1, 1, 2),
                 "mixed": ["risk", "curved", "linear"]}[theme]
        self.traits.update(limits=theme, binding="none")
        for kind in kinds:
            self.add_limit(kind, binds=self.freedom > 0 and self.chance(0.7))
        if "linear" in kinds and self.freedom > 1 and self.chance(0.4):
            normal = self.rows(1, self.n)[0]
            normal -= self.inward * (normal @ self.inward) / (self.inward @ self.inward)
            self.limits.append(("equality", Term(affine(normal)), normal @ self.best))
            self.pull += self.between(-2, 2) * normal
            self.freedom -= 1

    def add_limit(self, kind, binds):
        normal = self.outward()
        if kind == "risk" and self.shape == "steps":
            term = self.chance_limit(normal, binds)
            limit = term.risk(self.best) * (1 if binds else 3)
        else:
            term = self.limit_term(kind, binds)
            term.part = (affine(normal) if kind == "linear"
                         else term.part + affine(normal - term.slope(self.best)))
            limit = term.risk(self.best) + (0 if binds else self.pick(0.03, 0.3, 1))
        self.limits.append((kind, term, limit))
        if binds:
            multiplier = self.decades(-1, 0.5)
            self.pull += multiplier * normal
            self.priced_spread += multiplier * term.noise.risk(STD, self.best)
            self.freedom -= 1
            if self.traits["binding"] != "risk":
                self.traits["binding"] = kind

    def limit_term(self, kind, binds):
        part = affine(np.zeros(self.n))
        if kind == "curved" and self.shape in SHARED_KINKS and self.chance(0.4):
            # Rows this short cannot close the room along `inward`.
            A = self.rows(2, self.n) * 0.1
            part = parts.absolutes(A, self.best) + parts.absolutes(np.eye(self.n), self.best, 0.3)
        elif kind == "curved" or kind == "risk" and self.chance(0.5):
            part = parts.squares(np.diag(self.between(0.3, 1, self.n)), self.best)
            self.strongly_curved |= binds
        if kind != "risk":
            return Term(part)
        return self.random_term(part, self.decades(-1.5, -0.3), self.shape == "moving")

    def chance_limit(self, normal, binds):
        """The chance of failure rises along the normal, so its level sets are half-spaces."""
        law = LAWS[self.pick("normal", "gumbel", "lognormal")]
        a = normal * self.pick(1, 3)
        margin = law.quantile(1 - self.pick(0.2, 0.1, 0.05, 0.01))
        return Term(affine(np.zeros(self.n)),
                    parts.Exceeds(law, affine(a, -margin - a @ self.best)))

    def draw_bounds(self):
        self.traits["bounds"] = style = self.pick("none", "wide", "box", "box", "binding", "steep")
        if style != "none":
            reach = 100 if style == "wide" else 4
            self.lower = np.round(self.best - self.between(1, reach, self.n), 2)
            if style != "steep":
                self.upper = np.round(self.best + self.between(1, reach, self.n), 2)
        if style == "binding":
            for i in self.rng.permutation(self.n)[:(self.freedom + 1) // 2]:
                side = 1 if self.inward[i] > 0 else -1
                (self.lower if side > 0 else self.upper)[i] = self.best[i]
                self.pull[i] -= side * self.decades(-1, 0.5)

    def draw_objective(self):
        size = self.decades(-2, 0.3)
        part = self.bowl(0.1 if self.shape in (*SHARED_KINKS, "moving") else 1)
        if self.shape == "smooth" and self.strongly_curved and self.chance(0.4):
            part = affine(np.zeros(self.n))
        elif self.chance(0.5):
            part += self.curve()
        if self.traits["bounds"] == "steep":
            part += parts.reciprocals(np.eye(self.n), self.lower, 0.01)
        lean = 0
        if self.shape in SHARED_KINKS:
            kinks = self.kinks(self.shape)
            part += kinks
            # Any mix of the slopes around the kink is a subgradient at it.
            beside = kinks.slope(self.best + 1e-9 * self.rows(1, self.n)[0])
            lean = self.pick(0, 0.5, 0.9) * (beside - kinks.slope(self.best))
        if self.shape == "steps":
            term = self.stepwise(part)
        elif self.shape == "stairs":
            term = Term(part)
        elif self.shape == "moving":
            term = self.random_term(part, self.decades(-1, 0.5), True)
        else:
            risky = any(kind == "risk" for kind, _, _ in self.limits)
            quiet = self.chance(0.4 if risky else 0.08) and self.family != "sim-seeded"
            term = Term(part) if quiet else self.random_term(part, size, False)
        term.part += affine(-(term.slope(self.best) + lean + self.pull))
        return self.in_stairs(term.part, size) if self.shape == "stairs" else term

    def stepwise(self, part):
        if self.chance(0.5):
            zero, step = np.zeros(self.n), self.decades(-1, 0.5)
            return Term(affine(zero), parts.Dithered(part + affine(zero, step * 0.4), step))
        # These laws' densities have slopes under 0.6, so the bowl outweighs the penalty's bend.
        steepness = self.pick(0.5, 1, 2)
        a = steepness * self.rows(1, self.n)[0]
        threshold = affine(a, self.between(-1.5, 0.5) - a @ self.best)
        return Term(part, parts.Exceeds(LAWS[self.pick("normal", "gumbel", "student")], threshold,
                                        1.5 / steepness ** 2))

    def in_stairs(self, part, size):
        """Rounding keeps the order of values, so the optimum stays if the noise ignores y."""
        kind = self.pick("expectation", "cvar", "mean_std")
        return Term(parts.staircase(part, self.decades(-2.5, -0.5), part.value(self.best)),
                    parts.Scaled(LAWS[self.pick(*LAWS)], affine(np.zeros(self.n), size)),
                    self.draw_measure(kind, size))

    def feasible(self, y):
        return all(term.risk(y) <= limit for kind, term, limit in self.limits if kind != "equality")

    def draw_start(self):
        reach = self.pick(0.5, 2, 2, 5)
        towards = self.inward if self.chance(0.5) else None
        for _ in range(8):
            step = self.rows(1, self.n)[0]
            step = step if towards is None else towards + 0.3 * step
            start = np.clip(self.best + reach * step, self.lower, self.upper)
            feasible = self.feasible(start)
            if feasible or towards is None:
                break
            reach *= 0.7
        self.traits["start"] = "feasible" if feasible else "infeasible"
        return start


class Statement(Dice):
    """A draft as a user would state it: in units, as formulas or as a simulator with its flaws."""

    def __init__(self, draft, seed):
        super().__init__(draft.family + " as stated", seed)
        self.draft, self.seed, self.traits = draft, seed, dict(draft.traits)
        self.terms = {"f": draft.objective}
        self.terms.update((f"g{i}", term) for i, (_, term, _) in enumerate(draft.limits))
        self.random = {name: term for name, term in self.terms.items() if term.noise.size}
        self.modelled = {"f": draft.objective, **self.random}  # those that have the flaws
        self.grid = self.digits = self.quantum = self.jitter = 0
        self.draw_units()
        self.draw_flaws()

    def draw_units(self):
        n, objective = self.draft.n, self.draft.objective
        self.traits["units"] = style = self.pick("plain", "plain", "scaled", "mixed", "offset")
        self.unit, self.centre = np.ones(n), np.zeros(n)
        if style != "plain":
            self.unit = (np.array([self.decades(-4, 4) for _ in range(n)]) if style == "mixed"
                         else np.full(n, self.decades(-5, 5)))
            objective.factor = self.decades(-8, 8)
        if style == "offset":
            self.centre = self.unit * self.decades(1, 3)
            objective.offset = objective.factor * self.decades(1, 6) * self.pick(-1, 1)
        objective.factor *= self.pick(1, 1, -1)
        for kind, term, limit in self.draft.limits:
            if not isinstance(term.noise, parts.Exceeds):
                term.factor = self.pick(1, 1, -1) * (style == "plain" or self.decades(-2, 5))
                term.offset = term.factor * (self.pick(0, 1, 10) - limit)

    def draw_flaws(self):
        family, objective = self.draft.family, self.draft.objective
        if family.endswith("rounded"):
            self.traits["rounding"] = side = self.pick("inputs", "outputs")
            if side == "inputs":
                self.grid = self.pick(1e-2, 1e-3, 1e-4)
            elif self.draft.simulated:
                self.digits = self.pick(4, 6, 6, 8)
                objective.offset = float(np.clip(objective.offset / abs(objective.factor), -300,
                                                 300)) * abs(objective.factor)
            else:
                self.quantum = self.pick(1e-2, 1e-3, 1e-5)
        if family == "sim-noisy":
            self.traits["jitter"] = self.jitter = self.pick(1e-7, 1e-5, 1e-4, 1e-3)

    def x(self, y):
        return self.centre + self.unit * y

    def y(self, x, name):
        y = (x - self.centre) / self.unit
        return np.round(y / self.grid) * self.grid if self.grid and name in self.modelled else y

    def truth(self, name):
        term = self.terms[name]
        size = abs(term.factor)

        def at(x):
            y = self.y(np.asarray(x, dtype=float), name)
            value = term.offset + term.factor * term.risk(y)
            std = size * term.noise.risk(STD, y)
            error = 0
            if name in self.modelled:
                error = size * (self.quantum + 2 * self.jitter)
                if self.digits:
                    error = 10 ** (np.floor(np.log10(abs(value) + 4 * std)) + 1 - self.digits)
            # Noise much wider than an error of mean 0 leaves only its square.
            blur = min(error / 2, 5 * error ** 2 / std) if std else error / 2
            return Truth(value, std, blur + 1e-13 * abs(value) + 1e-10 * size)
        return at

    def model(self, name):
        term = self.terms[name]
        if self.draft.simulated and name in self.modelled:
            return {"formula": name}
        text, y = term.part.text, "concat((x - centre) / unit)"
        if term.noise.size:
            text += " + " + term.noise.text(term.noise.law.text("w" + name))
        if self.quantum and name in self.modelled:
            text = f"{self.quantum} * round(({text}) / {self.quantum})"
        if self.grid and name in self.modelled:
            y = f"({self.grid} * round({y} / {self.grid}))"
        return {"formula": f"{literal(term.offset)} + {literal(term.factor)} * ({text})".replace(
            "Y", y), "constants": {"centre": self.centre.tolist(), "unit": self.unit.tolist()}}

    def constraint(self, name, kind, limit):
        """The constraint, and its truth."""
        term = self.terms[name]
        side = "equals" if kind == "equality" else "max" if term.factor > 0 else "min"
        if kind in ("linear", "equality"):
            a = term.factor * term.part.slope(self.draft.best) / self.unit
            stated = {"coefficients": a.tolist(), side: term.factor * limit + a @ self.centre}
            return stated, lambda x: Truth(a @ x, 0, 1e-13 * np.abs(a) @ np.abs(x))
        bound = term.offset + term.factor * limit
        stated = {"model": self.model(name), side: bound * (abs(bound) > 1e-9 * abs(term.factor))}
        if kind == "risk":
            stated["risk"] = term.stated_measure()
        return stated, self.truth(name)

    def draws(self, xi):
        """The standardised noise of each term, from ξ or from the stream that it seeds."""
        seeded = self.draft.family == "sim-seeded"
        if seeded:
            xi = uniforms(xi, sum(term.noise.size for term in self.random.values()))
        draws, first = {}, 0
        for name, term in self.random.items():
            law, block = term.noise.law, xi[:, first:first + term.noise.size]
            draws[name] = law.quantile(block) if seeded else law.standard(block)
            first += term.noise.size
        return draws

    def run(self, x, xi):
        draws, outputs = self.draws(xi), {}
        for name, term in self.modelled.items():
            y = self.y(x, name)
            value = term.part.value(y) + term.noise.value(y, draws.get(name))
            if self.jitter:
                value = value + self.jitter * (2 * uniforms(np.hstack([x, xi]), 1)[:, 0] - 1)
            value = term.offset + term.factor * value
            if self.digits:
                value = np.array([float(f"{each:.{self.digits}g}") for each in value])
            outputs[name] = value
        return outputs

    def slopes(self, x, xi):
        draws = self.draws(xi)
        return {name: term.factor / self.unit * (
            term.part.slope(self.y(x, name)) + term.noise.slope(self.y(x, name), draws.get(name)))
            for name, term in self.modelled.items()}

    def simulator(self):
        seeded = self.draft.family == "sim-seeded"
        self.traits["gradients"] = gradients = not seeded and self.chance(0.4)
        self.traits["remote"] = remote = self.seed % 4 == 3
        return Simulator(list(self.modelled), self.run, self.slopes if gradients else None, seeded,
                         remote)

    def stop(self, spread):
        self.traits["tolerance"] = self.pick("default", "explicit")
        if self.traits["tolerance"] == "default":
            return {}
        share = self.decades(-2, -0.5) if self.draft.simulated else self.decades(-3, -1)
        return {"tolerance": share * (spread or 0.3 * abs(self.draft.objective.factor))}

    def problem(self):
        draft, objective = self.draft, self.draft.objective
        solution = self.x(draft.best)
        optimum = self.truth("f")(solution)
        limits = [self.constraint(f"g{i}", kind, limit)
                  for i, (kind, _, limit) in enumerate(draft.limits)]
        simulator = self.simulator() if draft.simulated else None
        bounds = {side: [each if np.isfinite(each) else None for each in self.x(y).tolist()]
                  for side, y in (("lower", draft.lower), ("upper", draft.upper))}
        spec = {
            "variables": [{"name": "x", "start": self.x(draft.start).tolist(), **bounds}],
            "uncertainty": [] if simulator and simulator.seeded else [
                {"name": "w" + name, "size": term.noise.size, **term.noise.law.fields}
                for name, term in self.random.items()],
            "objective": {"model": self.model("f"), "risk": objective.stated_measure(),
                          "sense": "minimize" if objective.factor > 0 else "maximize"},
            "constraints": [stated for stated, _ in limits],
            "stop": self.stop(optimum.std), "seed": self.seed}
        if spec["stop"] and not simulator:
            spec["validation"] = {"samples": self.pick(200, 2000, 20_000)}
        self.traits["validation"] = spec.get("validation", {}).get("samples", "default")
        law = objective.noise.law
        self.traits.update(measure=objective.measure["measure"], sense=spec["objective"]["sense"],
                           noise=type(objective.noise).__name__.lower(),
                           law=law.fields["distribution"] if law else "none")
        return Problem(spec, self.truth("f"), optimum.value, [truth for _, truth in limits],
                       simulator, solution=solution.tolist(), traits=self.traits,
                       priced_spread=draft.priced_spread * abs(objective.factor))


def generate(family, seed):
    return Statement(Draft(family, seed), seed).problem()
