"""Job specs whose running time the test decides."""


def steady(samples, iterations, size=5, **fields):
    """Minimises E[sum((x - xi)^2)] in exactly so many iterations, each of so many samples."""
    return {
        "variables": [{"name": "x", "size": size}],
        "uncertainty": [
            {"name": "xi", "size": size, "distribution": "normal", "mean": 3, "std": 1}
        ],
        "objective": {"model": {"type": "expression", "formula": "sum((x - xi)^2)"}},
        "solver": {"method": "spgd", "adaptive": False, "initial_samples": samples},
        "stop": {"max_iterations": iterations, "tolerance": 1e-300, "max_evaluations": 10**15},
        "validation": {"samples": 100},
        **fields,
    }


def endless(samples=20000, **fields):
    return steady(samples, 10**12, **fields)


def starved(**model):
    """Waits, without computing, for workers that never come."""
    return endless(10, objective={"model": {"type": "remote", **(model or {"pool": "empty"})}})
