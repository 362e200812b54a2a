"""The paper's c_tot, the absolute error summed over times and sizes, against N."""

import numpy as np

from gpucoag.arrays import Floats, Ints
from gpucoag.model.method import DIFFERENCES
from gpucoag.output.figures.style import METHOD_STYLES, REFERENCE_STYLE, add_legend, panels
from gpucoag.studies.statistics import Measured, jackknife, log_slope
from gpucoag.studies.workbench import Report, Sample, Workbench, finding

METHODS = DIFFERENCES
CLEAR_OF_FLOOR = 2  # only points this far above the noise floor enter the fit


def study(bench: Workbench) -> Report:
    counts = np.array(sorted(bench.particles([25 * 2**i for i in range(8)])))
    work = 10**8 if bench.is_paper_scale else 5 * 10**6
    problems = [bench.problem([0.5, 1, 1.5, 2, 2.5, 3], particles) for particles in counts.tolist()]
    # Fails before any simulating if there is no reference.
    steps = {name: bench.step(problems[0]) if name in DIFFERENCES else None for name in bench.methods}
    references = {step: bench.reference(problems[0], step, np.zeros(0, np.int64))[1:] for step in set(steps.values())}
    methods, bench.steps = [bench.method(name) for name in bench.methods], len(problems)
    samples = [bench.sample(problem, methods, work // problem.particles, by_size=True) for problem in problems]

    figure, (axes,) = panels(1, f"{problems[0].kernel}: error from finite N, with N × L = {work:.0e}")
    rows, findings = [], []
    for index, name in enumerate(bench.methods):
        own = [each[index] for each in samples]
        total, error = np.array([_total_error(sample, *references[steps[name]]) for sample in own]).T
        # What c_tot would be if there were no bias at all.
        floor = np.array([np.sqrt(2 / np.pi) * sample.standard_error.sum() for sample in own])
        fitted = total > CLEAR_OF_FLOOR * floor
        slope, line = log_slope(counts[fitted], total[fitted], error[fitted])
        at = f"N = {counts[fitted][0]} to {counts[fitted][-1]}" if fitted.sum() > 1 else "too near the noise floor"
        findings.append(finding("slope of c_tot", name, at, *slope))
        label = f"{name}, slope {slope.value:.2f} ± {slope.error:.2f}" if fitted.sum() > 1 else name
        colour = METHOD_STYLES[name]["color"]
        axes.errorbar(counts, total, error, linestyle="", label=label, **METHOD_STYLES[name])
        axes.plot(counts[fitted], line, color=colour, linewidth=1)
        axes.plot(counts, floor, color=colour, linestyle=":")
        rows += [
            {
                "method": name,
                "particles": int(n),
                "replicas": int(sample.replicas),
                "c_tot": c,
                "standard_error": e,
            }
            | {"noise_floor": f, "in_fit": bool(used)}
            for n, sample, c, e, f, used in zip(counts, own, total, error, floor, fitted, strict=True)
        ]
    axes.plot([], [], color="grey", linestyle=":", label="noise floor of each method")

    step = next(filter(None, steps.values()), None)
    if step and problems[0].kernel == "additive" and problems[0].is_classic and problems[0].start.is_monomers:
        sizes, limit = references[step]
        exact = np.array([np.abs(bench.reference(problem, step, sizes, True)[2] - limit).sum() for problem in problems])
        axes.plot(counts, exact, label="exact, from the finite-N law", linestyle="--", **REFERENCE_STYLE)
        slope, _ = log_slope(counts, exact, 0 * exact)
        findings.append(finding("slope of c_tot", "exact law", f"N = {counts[0]} to {counts[-1]}", *slope))
    axes.set(xscale="log", yscale="log", xlabel="particles N", ylabel="c_tot: |error| summed over times and sizes")
    add_legend(figure)
    return Report(rows, findings, figure)


def _total_error(sample: Sample, sizes: Ints, reference: Floats) -> Measured:
    known = np.isin(sample.sizes, sizes)
    beside = np.zeros_like(sample.standard_error)
    beside[:, known] = reference[:, np.searchsorted(sizes, sample.sizes[known])]
    never_seen = np.abs(reference).sum() - np.abs(beside).sum()
    return jackknife(lambda mean: np.abs(mean - beside).sum() + never_seen, sample.mean)
