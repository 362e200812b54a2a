"""Double's rate on the paper's soot problem and the plume: on a card in both layouts, and on all of the host's cores.

python -m bench.card_rates
"""

import json
import sys
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import gpucoag
from bench.timing import main_jobs, print_table
from gpucoag.studies.benchmark import measure

SECONDS = 2.0
PLACES = {
    "cpu": gpucoag.Compute("cpu"),
    "cuda (warp)": gpucoag.Compute("cuda", layout="warp"),
    "cuda (thread)": gpucoag.Compute("cuda", layout="thread"),
}


def rows() -> Iterator[dict[str, Any]]:
    for job, problem in main_jobs().items():
        cpu_rate = None
        for backend, compute in PLACES.items():
            try:
                measurement = measure(problem, "double", compute, None, SECONDS)
            except gpucoag.GpucoagError as error:
                yield {"job": job, "backend": backend, "error": str(error)}
                continue
            if backend == "cpu":
                cpu_rate = measurement.replicas_per_second
            over_cpu = measurement.replicas_per_second / cpu_rate if cpu_rate else None
            yield {"job": job, **asdict(measurement), "over_cpu": over_cpu}


if __name__ == "__main__":
    measured = list(rows())
    if "--json" in sys.argv:
        print(json.dumps({"rows": measured}))
    else:
        keys = ("job", "backend", "replicas", "replicas_per_second", "coagulations_per_second", "over_cpu", "error")
        print_table(keys, ([row.get(key) or "" for key in keys] for row in measured))
    sys.exit(any("error" in row for row in measured))
