"""Inefficiency: the time a method needs for a given statistical error, over the time Double needs."""

import itertools

import numpy as np

from gpucoag.model.method import DIFFERENCES
from gpucoag.output.figures.style import METHOD_STYLES, add_legend, panels
from gpucoag.posing.copies import changed_model
from gpucoag.studies.statistics import jackknife
from gpucoag.studies.workbench import Report, Workbench, finding

METHODS = DIFFERENCES


def study(bench: Workbench) -> Report:
    is_paper = bench.is_paper_scale
    counts = bench.particles([100, 10**5 if is_paper else 10**4])
    work = 2 * 10**7 if is_paper else 2 * 10**6
    base = bench.problem([0.5, 1, 2, 3, 4, 5, 6, 7] if is_paper else [0.5, 1, 2, 4], counts[0])
    value = abs(base.params[base.wrt[0]]) or 1.0
    # The paper's values are for λ = 1, so they scale with the parameter.
    steps = [bench.step(base)] if bench.epsilon else [float(f"{share * value:.6g}") for share in (0.01, 0.05, 0.2)]
    names = ["double", *(name for name in bench.methods if name != "double")]
    bench.steps = len(counts) * len(steps) * len(base.times)

    figure, axes = panels(len(counts) * len(steps), f"{base.kernel}: variance × run time, over Double's", columns=3)
    rows, findings = [], []
    for panel, (particles, step) in zip(axes, itertools.product(counts, steps), strict=True):
        methods, problem = [bench.method(name, step) for name in names], bench.problem(base.times, particles)
        # Each time has its own runs, since the run time up to it is what counts.
        samples = [
            bench.sample(changed_model(problem, times=[time]), methods, work // particles) for time in base.times
        ]
        variances = np.array([[sample.total_variance[:, 0] for sample in each] for each in samples]).T
        seconds = np.array([[sample.seconds for sample in each] for each in samples]).T
        ratio, error = jackknife(lambda v, s: v * s / (v[0] * s[0]), variances, seconds)
        panel.axhline(1, color=METHOD_STYLES["double"]["color"], label="double")
        for index, name in enumerate(names):
            rows += [
                {"method": name, "particles": particles, "epsilon": step, "time": time}
                | {
                    "total_variance": variances[:, index, i].mean(),
                    "seconds_per_replica": seconds[:, index, i].mean(),
                }
                | {"inefficiency": ratio[index, i], "standard_error": error[index, i]}
                for i, time in enumerate(base.times)
            ]
            if index:
                panel.errorbar(base.times, ratio[index], error[index], label=name, markersize=4, **METHOD_STYLES[name])
                for i in sorted({0, len(base.times) - 1}):
                    at = f"N = {particles}, ε = {step:g}, t = {base.times[i]:g}"
                    findings.append(finding("inefficiency", name, at, ratio[index, i], error[index, i]))
        panel.set(yscale="log", xlabel="time t", ylabel="inefficiency", title=f"N = {particles:,}, ε = {step:g}")
        if panel is not axes[0]:
            panel.sharey(axes[0])
    axes[0].autoscale()
    add_legend(figure)
    return Report(rows, findings, figure)
