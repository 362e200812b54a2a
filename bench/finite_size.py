"""How often the warning that N is too small is right, judged by the solver on the same grid.

python -m bench.finite_size
"""

import itertools
from collections import Counter

import numpy as np

import gpucoag
from bench.timing import print_table
from gpucoag.results.finite_size import THRESHOLD, missing_shares
from gpucoag.results.result import record_of

KERNELS = {
    "constant": ("1", [2, 20, 200]),
    "additive": ("x + y", [1, 2.5, 4]),
    "multiplicative": ("x*y", [0.3, 0.7, 0.9]),
    "product": ("(x*y)**0.25", [2, 10, 40]),
    "soot": ("sqrt(1/x + 1/y)*(x**(1/2.1) + y**(1/2.1))**2", [0.5, 4, 20]),
    "shear": ("(cbrt(x) + cbrt(y))**3", [0.2, 0.6, 1]),
}
BIASED, UNBIASED = 0.1, 0.025  # relative errors; between them either answer will do


def verdicts(formula: str, times: list[float]) -> Counter[tuple[str, bool]]:
    """By the larger relative bias of a moment and of its derivative by a factor on the kernel, and by the warning."""
    problem = gpucoag.Problem(f"k*({formula})", times, params={"k": 1}, grid=8)
    solution, found = gpucoag.solve(problem, epsilon=0.1), Counter[tuple[str, bool]]()
    upper = gpucoag.solve(problem.replace(params={"k": 1.05})).observables
    for particles in (30, 300, 3000, 30_000):
        options = {"replicas": min(20_000, 15_000_000 // particles), "seed": 1, "finite": True}
        result = gpucoag.run(problem.replace(particles=particles), gpucoag.Method(epsilon=0.1), **options)
        shares = dict(missing_shares(record_of(result)))
        for power, output in itertools.product((0, 2), range(len(times))):
            name = f"moment{power}"
            observed = result.sensitivities["k"].observables[name]
            slope = solution.central_differences["k"] @ solution.sizes.astype(float) ** power
            pairs = (observed.plus, upper[name]), (observed.derivative, slope)
            errors = np.array([[abs(own.mean / right - 1), own.standard_error / abs(right)] for own, right in pairs])
            least, most = ((errors[:, 0, output] + sign * errors[:, 1, output]).max() for sign in (-1, 1))
            kind = "biased" if least > BIASED else "unbiased" if most < UNBIASED else "between"
            found[kind, bool(shares[name][output] > THRESHOLD)] += 1
    return found


if __name__ == "__main__":
    cells = list(itertools.product(("biased", "between", "unbiased"), (True, False)))
    counted = ((name, verdicts(*case)) for name, case in KERNELS.items())
    header = ["kernel", *(f"{kind}, {'warned' if warned else 'quiet'}" for kind, warned in cells)]
    print_table(header, ([name, *(each[cell] for cell in cells)] for name, each in counted))
