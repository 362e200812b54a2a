"""The solver's error for evaporation and ripening with a Kelvin term, against their characteristics."""

import time

import gpucoag
from tests.support import evaporating


def main() -> None:
    survivors, _ = evaporating.survivors()
    ripened, _ = evaporating.ripened()
    for grid in (4, 8, 16, 32):
        for name, pose, truth in (
            ("evaporation", evaporating.shrinking, survivors),
            ("ripening", evaporating.ripening, ripened),
        ):
            began = time.process_time()
            solution = gpucoag.solve(pose("condensation", grid=grid, wrt=[]))
            seconds = time.process_time() - began
            miss = abs(solution.observables["moment0"][-1] / truth - 1)
            stated = gpucoag.measure_errors(solution, seconds=60).errors("moment0").total[-1] / truth
            print(f"R = {grid}, {name}: the number is {miss:.3%} off, and {stated:.3%} is stated; {seconds:.1f} s")


if __name__ == "__main__":
    main()
