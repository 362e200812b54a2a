"""∂μ/∂λ against size, with intervals and the reference curve."""

import numpy as np

from gpucoag.errors import GpucoagError, warn
from gpucoag.fields.comparison import Comparison
from gpucoag.fields.field import DENSITY, Aspect, Key
from gpucoag.output.display import Display
from gpucoag.output.figures.distribution import draw_by_size
from gpucoag.output.figures.style import add_legend, panels
from gpucoag.reference.comparison import compare
from gpucoag.results.result import answer_of
from gpucoag.studies.workbench import Report, Workbench, finding

METHODS = ("double",)


def study(bench: Workbench) -> Report:
    is_soot = bench.model.kernel == "soot"
    sizes_of_run = bench.particles([(10**7 if is_soot else 10**6) if bench.is_paper_scale else 10**5])
    problems = [bench.problem([0.5, 4 if is_soot else 2], particles) for particles in sizes_of_run]
    name, times = problems[0].wrt[0], problems[0].times
    bench.steps = len(problems) * len(bench.methods)
    counts = ", ".join(f"{particles:,}" for particles in sizes_of_run)
    figure, axes = panels(len(problems) * len(times), f"{problems[0].kernel}: N = {counts}, L = 300")
    rows, findings = [], []
    for index, problem in enumerate(problems):
        for method in bench.methods:
            result = bench.result(problem, bench.method(method), 300)
            answer = answer_of(result)
            key = Key(next(iter(Display.of(answer).distributions)), Aspect.DERIVATIVE, name)
            estimate, axis = answer[key].estimate, key.family.columns
            sizes = answer.sizes if key.family == DENSITY else answer.channel_diameters
            assert estimate
            try:
                comparison = compare(result)[name]
                comparison = comparison.number or comparison
            except GpucoagError as error:
                warn(str(error))
                comparison = Comparison("no reference", estimate.mean * np.nan, estimate.mean * np.nan)
            columns = {"derivative": estimate.mean, "low": estimate.interval[0], "high": estimate.interval[1]}
            columns |= {"reference": comparison.reference, "error_in_se": comparison.errors}
            for output, time in enumerate(times):
                draw_by_size(axes[index * len(times) + output], answer, key, output, comparison)
                place = {"method": method, "particles": problem.particles, "time": time}
                rows += [
                    {
                        **place,
                        axis: size,
                        **{key: float(column[output, i]) for key, column in columns.items()},
                    }
                    for i, size in enumerate(sizes.tolist())
                    if estimate.variance[output, i] > 0
                ]
                usable = estimate.trusted[output] & np.isfinite(comparison.errors[output])
                if count := int(usable.sum()):
                    low, high, exact = (columns[key][output, usable] for key in ("low", "high", "reference"))
                    share = np.mean((low <= exact) & (exact <= high))
                    at = f"t = {time:g}, {count:,} sizes"
                    findings.append(
                        finding("intervals that cover the reference", method, at, share, np.sqrt(0.0475 / count))
                    )
    add_legend(figure)
    return Report(rows, findings, figure)
