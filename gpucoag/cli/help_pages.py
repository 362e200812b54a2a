"""What each command's `--help` says. It is for a newcomer, and so explains the words that `--help-all` only uses."""

from typing import NamedTuple


class Example(NamedTuple):
    purpose: str
    lines: tuple[str, ...]  # of one command, which is printed with a backslash between them


class HelpPage(NamedTuple):
    arguments: str  # what follows the command's name in its line of usage
    introduction: str
    examples: tuple[Example, Example]
    main_flags: dict[str, str]  # their meanings, by the flag's long name


OVERVIEW = """\
usage: gpucoag COMMAND [FLAGS]

Predicts how particles grow as they collide and merge (Smoluchowski's
coagulation equation), and how much that depends on each parameter.

Which command?
  solve    Start here. It solves the equation for the size distribution, and
           its derivatives by the parameters. That is fast, and has no noise.
  run      Simulates the particles one by one, on a CPU or GPU. Use it when
           chance matters, as among few particles, or when you need to know
           what each particle is made of.
  fit      Use it when you have measurements. It finds the parameters that
           match them, with error bars.

Files:
  show     Print a saved result, or a measured file
  plot     Draw a saved result, or a measured file
  merge    Join the results of several jobs into one

More:
  kernels  List the built-in collision rates and their parameters
  study    Compare the noise, bias and cost of the simulation's methods
  bench    Measure the simulation's speed on this machine
  doctor   Check that the compiler and the GPU work

Try:
  gpucoag solve --kernel brownian --times 1,5

`gpucoag COMMAND --help` has examples and the main flags of a command.
`gpucoag --version` prints the version.
"""

_KERNEL = "the collision rate: a name from `gpucoag kernels`, or a formula in the two sizes x and y"
_PARAM = "set a parameter, as in temperature=300K; repeats"
_TIMES = "when to report, as in 1,2,4 or 10min,1h"
_INITIAL = "the particles at time 0: a measured file, or a law as in the example (default: all of size 1)"
_WRT = 'a parameter to take derivatives by ("with respect to"); repeats'
_OBSERVE = "a total to report, such as 'x**2' or 'x > 10' summed over the particles; repeats"
_SEED = "of the random numbers; the same seed repeats a run"
_BACKEND = "what computes: auto (default), cuda, cpu or numpy"
_PLOT = "draw the result (.png, .svg or .pdf)"
_OUT = "save it as NetCDF (.nc) or as a table (.csv)"
_FULL = "print all tables after the summary"
_JSON = "print JSON, for another program to read"
_OVERWRITE = "replace that file if it exists"
_RELATIVE = "give derivatives as percent for each percent"
_COMPARE = "set an exact or solved answer beside a simulated one"
_SCAN = "take one scan of a series, counted from 1"
_SIZE_UNIT = "of a file's diameters, such as nm, if it names none"
_AMOUNTS = "what its numbers are, such as number or dN/dlogDp"
_AMOUNT_UNIT = "their unit, such as 1/cm3"
_TIME_UNIT = "of its times, such as min"

_AEROSOL = "--initial lognormal:median=80nm,gsd=1.5,number=1e6/cm^3"

_RUN = HelpPage(
    "[PROBLEM.toml] [FLAGS]",
    "Simulates particles that collide and merge at random. It reports their sizes, and the derivatives of those by a "
    "parameter, with error bars. Describe the problem by flags, in a file, or both; flags override the file.",
    (
        Example(
            "How soot's growth depends on its fractal dimension, lam:",
            ("gpucoag run --kernel soot --param lam=2.1 --times 1,2 -N 20000 --seed 1",),
        ),
        Example(
            "An aerosol in air for an hour, with a figure:",
            ("gpucoag run --kernel fuchs --times 10min,1h --seed 1 --plot aerosol.png", _AEROSOL),
        ),
    ),
    {
        "--kernel": _KERNEL,
        "--param": _PARAM,
        "--times": _TIMES,
        "--initial": _INITIAL,
        "--wrt": _WRT,
        "--observe": _OBSERVE,
        "--particles": "how many particles a simulation starts with (default 1e4)",
        "--replicas": "how many independent simulations to average (default 100); more give less noise",
        "--accuracy": "choose N and L for a total error such as 2%",
        "--seed": _SEED,
        "--plot": _PLOT,
        "--out": _OUT,
    },
)

_SOLVE = HelpPage(
    "[PROBLEM.toml] [FLAGS]",
    "Solves the coagulation equation, which holds when particles are many. It reports their sizes, and the derivatives "
    "of those by a parameter, with no random noise. Describe the problem by flags, in a file, or both; flags override "
    "the file.",
    (
        Example(
            "An aerosol in air for an hour, and how the temperature matters:",
            ("gpucoag solve --kernel fuchs --times 10min,1h --wrt temperature", _AEROSOL),
        ),
        Example(
            "A collision rate of your own, with a figure:",
            ("gpucoag solve --kernel 'a*sqrt(x + y)' --param a=0.5 --times 1,2", "--plot sizes.png"),
        ),
    ),
    {
        "--kernel": _KERNEL,
        "--param": _PARAM,
        "--times": _TIMES,
        "--initial": _INITIAL,
        "--wrt": _WRT,
        "--observe": _OBSERVE,
        "--grid": "use R size classes for each doubling of the volume; more are slower and more accurate",
        "--accuracy": "choose that grid for an error such as 1%",
        "--sweep": "solve at each of these values of a parameter",
        "--relative": _RELATIVE,
        "--plot": _PLOT,
        "--out": _OUT,
    },
)

_FIT = HelpPage(
    "[PROBLEM.toml] --data FILE [FLAGS]",
    "Finds the parameters with which the model matches your measurements, and gives their error bars. The data are "
    "size distributions at several times (scans), or totals against time. Unless the problem has a start of its own, "
    "the first scan is the start. `gpucoag show FILE` says how a file is read.",
    (
        Example(
            "What share of the collisions stick, in an aerosol in air:",
            ("gpucoag fit --kernel fuchs --data scans.csv --wrt sticking", "--param sticking=0.5 --plot fit.png"),
        ),
        Example(
            "Fit a problem file to the first hour, and save it with the fitted values:",
            ("gpucoag fit vessel.toml --data scans.csv --keep-times 0min,60min", "--out fitted.toml"),
        ),
    ),
    {
        "--data": "the measurements; repeats, for several experiments",
        "--kernel": _KERNEL,
        "--wrt": "a parameter to fit; repeats",
        "--param": "a parameter's value, or its first guess; repeats",
        "--fix": "do not fit this parameter; repeats",
        "--bound": "keep a parameter between these values; repeats",
        "--uncertainty": "of the data: a share such as 5%, a value, a file, or poisson for counts",
        "--keep-times": "use only the data between these times",
        "--keep-sizes": "use only these sizes, as in 20nm,500nm",
        "--plot": "draw the data, the fit and their differences",
        "--out": "write a problem file with the fitted values",
        "--json": _JSON,
    },
)

_SHOW = HelpPage(
    "FILE [FLAGS]",
    "Prints a result that `run` or `solve` saved with --out. Given a measured file, it prints what that holds and how "
    "it was read.",
    (
        Example("All the tables of a saved result:", ("gpucoag show result.nc --full",)),
        Example("Check how an instrument's file is read:", ("gpucoag show scans.csv",)),
    ),
    {
        "--full": _FULL,
        "--rows": "how many sizes those tables list (default 16)",
        "--relative": _RELATIVE,
        "--compare": _COMPARE,
        "--json": _JSON,
        "--plot": _PLOT,
        "--out": _OUT,
        "--scan": _SCAN,
        "--size-unit": _SIZE_UNIT,
        "--amounts": _AMOUNTS,
        "--amount-unit": _AMOUNT_UNIT,
        "--time-unit": _TIME_UNIT,
    },
)

_MERGE = HelpPage(
    "FILE [FILE ...] [FLAGS]",
    "Joins saved runs of one problem into one result with less noise. Give each run the same --seed and its own "
    "--first-replica, such as 0 and 100 for two runs of 100 simulations.",
    (
        Example("Print the joint result of two jobs:", ("gpucoag merge job0.nc job1.nc",)),
        Example("Save it too:", ("gpucoag merge job0.nc job1.nc --out all.nc",)),
    ),
    {"--out": _OUT, "--overwrite": _OVERWRITE, "--plot": _PLOT, "--full": _FULL, "--json": _JSON},
)

_PLOT_PAGE = HelpPage(
    "FILE [FLAGS]",
    "Draws a result that `run` or `solve` saved with --out, or a measured file.",
    (
        Example("A measured file, as scans.png:", ("gpucoag plot scans.csv",)),
        Example(
            "The total number of particles against time, from a saved result:",
            ("gpucoag plot result.nc --plot-observable moment0 --out number.pdf",),
        ),
    ),
    {
        "--out": "the figure: .png, .svg or .pdf (default: the file's name, as .png)",
        "--plot-observable": "draw this total against time, and not the sizes",
        "--relative": _RELATIVE,
        "--compare": _COMPARE,
        "--scan": _SCAN,
        "--size-unit": _SIZE_UNIT,
        "--amounts": _AMOUNTS,
        "--amount-unit": _AMOUNT_UNIT,
        "--time-unit": _TIME_UNIT,
    },
)

_STUDY = HelpPage(
    "NAME [PROBLEM.toml] --out FOLDER [FLAGS]",
    "Compares the methods by which `run` estimates a derivative, and writes tables and a figure. NAME is distribution "
    "(the derivative at each size), convergence (its error against the number of particles, N), variance (its noise "
    "against N), efficiency (noise times computing time) or epsilon (its error against the parameter's step).",
    (
        Example(
            "How the noise falls with the number of particles:",
            ("gpucoag study variance -N 50,100,200 --times 1 --out variance",),
        ),
        Example(
            "The derivative at each size, for soot:",
            ("gpucoag study distribution --kernel soot -N 500 --times 1 --out soot",),
        ),
    ),
    {
        "--out": "for the tables and figures; a stopped study goes on from it",
        "--scale": "quick (default), or paper for the sizes in the paper of Man, Norris, Bailleul and Kraft",
        "--kernel": _KERNEL,
        "--param": _PARAM,
        "--times": _TIMES,
        "--particles": "how many particles a simulation starts with; a list such as 100,1000",
        "--replicas": "how many times each simulation is repeated (default: by --scale)",
        "--epsilon": "the step between the two values of the parameter whose results are compared; may be a list",
        "--measure": "a total whose derivative is studied, such as moment0 (default: the numbers at all sizes)",
        "--method": "independent, single, double or tangent; repeats",
        "--seed": _SEED,
        "--json": _JSON,
    },
)

_KERNELS = HelpPage(
    "[FLAGS]",
    "Lists the built-in kernels, with their formulas and parameters. A kernel is the rate at which two particles of "
    "sizes x and y collide and merge. Give its name to --kernel in the other commands.",
    (Example("As tables:", ("gpucoag kernels",)), Example("For another program:", ("gpucoag kernels --json",))),
    {"--json": _JSON},
)

_BENCH = HelpPage(
    "[FLAGS]",
    "Measures how fast `run` simulates on this machine. Without flags it tries every backend and method, at three "
    "numbers of particles.",
    (
        Example(
            "The default method on one core:",
            ("gpucoag bench --backend cpu --threads 1 --method double -N 1e4",),
        ),
        Example(
            "Two methods at a fixed amount of work, as a Markdown table:",
            ("gpucoag bench --backend cpu --method double --method independent", "-N 1000 -L 200 --markdown"),
        ),
    ),
    {
        "--kernel": "the collision rate: a name or a formula (default soot)",
        "--times": "how far to simulate (default 1)",
        "--backend": "cuda, cpu or numpy; repeats (default: all that work)",
        "--method": "independent, single, double, tangent or plain; repeats",
        "--particles": "how many particles a simulation starts with (default 100,1e4,1e6)",
        "--replicas": "how many simulations (default: enough for --seconds)",
        "--seconds": "the time to aim at for each row (default 1)",
        "--threads": "how many of the CPU's cores to use (default: all)",
        "--devices": "which GPUs to use",
        "--markdown": "print a Markdown table",
        "--json": _JSON,
    },
)

_DOCTOR = HelpPage(
    "[FLAGS]",
    "Says which ways of computing (backends) work on this machine: cuda needs an NVIDIA GPU, cpu a C++ compiler, and "
    "numpy nothing. It checks each on a small simulation, and says what to do about one that fails.",
    (
        Example("Check this machine:", ("gpucoag doctor",)),
        Example("For another program:", ("gpucoag doctor --json",)),
    ),
    {
        "--report": "check far more, for some minutes, and write the findings",
        "--overwrite": _OVERWRITE,
        "--json": _JSON,
    },
)

HELP_PAGES = {
    "run": _RUN,
    "solve": _SOLVE,
    "fit": _FIT,
    "show": _SHOW,
    "merge": _MERGE,
    "plot": _PLOT_PAGE,
    "study": _STUDY,
    "kernels": _KERNELS,
    "bench": _BENCH,
    "doctor": _DOCTOR,
}
