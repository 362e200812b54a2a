"""Total variance against N, by method and time."""

import numpy as np

from gpucoag.model.method import DIFFERENCES
from gpucoag.output.figures.style import METHOD_STYLES, add_legend, panels
from gpucoag.studies.statistics import jackknife, log_slope
from gpucoag.studies.workbench import Report, Workbench, finding

METHODS = DIFFERENCES


def study(bench: Workbench) -> Report:
    power, largest = (26, 18) if bench.is_paper_scale else (23, 16)
    counts = np.array(sorted(bench.particles([2**i for i in range(10, largest + 1, 2)])))
    problems = [bench.problem([1, 2, 3, 4], particles) for particles in counts.tolist()]
    methods, bench.steps = [bench.method(name) for name in bench.methods], len(problems)
    samples = [bench.sample(problem, methods, 2**power // problem.particles) for problem in problems]
    # By method, then group, N and time.
    groups = {
        name: np.stack([each[i].total_variance for each in samples], axis=1) for i, name in enumerate(bench.methods)
    }

    times = problems[0].times
    figure, axes = panels(len(times), f"{problems[0].kernel}: variance of one replica, with N × L = 2^{power}")
    rows, findings = [], []
    for name, own in groups.items():
        variance, error = jackknife(lambda mean: mean, own)
        ratio, ratio_error = jackknife(np.divide, own, groups.get("double", own * np.nan))
        for output, time in enumerate(times):
            slope, line = log_slope(counts, variance[:, output], error[:, output])
            findings.append(finding("slope of total variance", name, f"t = {time:g}", *slope))
            axes[output].errorbar(
                counts, variance[:, output], error[:, output], linestyle="", label=name, **METHOD_STYLES[name]
            )
            axes[output].plot(counts, line, color=METHOD_STYLES[name]["color"], linewidth=1)
            axes[output].set(
                xscale="log",
                yscale="log",
                xlabel="particles N",
                ylabel="total variance",
                title=f"t = {time:g}",
            )
            rows += [
                {"method": name, "time": time, "particles": int(n), "replicas": int(samples[i][0].replicas)}
                | {"total_variance": variance[i, output], "standard_error": error[i, output]}
                | {"ratio_to_double": ratio[i, output], "ratio_standard_error": ratio_error[i, output]}
                for i, n in enumerate(counts)
            ]
        if name != "double" and "double" in groups:
            findings += [
                finding(
                    "variance over Double's",
                    name,
                    f"t = {times[0]:g}, N = {n}",
                    ratio[i, 0],
                    ratio_error[i, 0],
                )
                for i, n in enumerate(counts)
            ]
    add_legend(figure)
    return Report(rows, findings, figure)
