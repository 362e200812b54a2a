"""A small problem for each kind of term in the solver's equation."""

from gpucoag import Breakup, Condensation, Growth, Loss, Problem, Source
from gpucoag.model.forms import Side
from gpucoag.posing.problem import model_of
from gpucoag.solving.system import System

MODE = "lognormal:median=300,gsd=1.4"
PAIR = {"components": ["core", "coat"], "initial": f"{MODE},core=a,coat=1-a"}
VAPOUR = {"gas": {"start": "900*a", "rate": "-b*gas"}}
LOG = {"arguments": [[0, 0.3, 0.5, 1]], "values": [1, 3, 0.5, 2]}
STEPS = {"arguments": [[0, 0.5, 0.7, 1]], "values": [1, 3, 0.5, 2], "interpolation": "previous"}
CURVE = {"over": [100, 3000], "nodes": 6, "value": 1}
TERMS = {
    "the kernel": {"kernel": "a*(x + y)**b/30"},
    "factors on the kernel": {"kernel": "a**2*(x + y)**b/(30*b*a)"},
    "a kernel of 0": {"kernel": "(a - 0.6)*(x + y)**b/30", "processes": [Loss("b*cbrt(x)/7")]},
    "a curve in the kernel": {"kernel": "a*g(x)*g(y)", "curves": {"g(x)": CURVE}, "wrt": ["a", "g"]},
    "a kernel that varies": {"kernel": "1 + ((x + y)/600)**(a + b*t/3)"},
    "a time factor with a sum": {"time_factor": "a*exp(-b*t)/moment0"},
    "the start": {"initial": "lognormal:median=500*a,gsd=1+b"},
    "a source": {"processes": [Source("a*(1 + sin(5*b*t))", "lognormal:median=50*b,gsd=1.3")]},
    "a short pulse": {"processes": [Source("300*a*exp(-((t - b)/1e-3)**2)", "lognormal:median=50,gsd=1.3")]},
    "a pulse of no height": {"processes": [Loss("b + 300*(a - 0.6)*exp(-((t - 0.7)/1e-3)**2)")]},
    "a stiff loss": {"processes": [Loss("a*(200/x)**(20*b)")]},
    "a varying loss": {"processes": [Loss("a/(b*moment0 + t*x/300)")]},
    "a table": {"processes": [Loss("a*flow(t*b)")], "tables": {"flow(t)": LOG}},
    "a table with steps": {"processes": [Loss("a*flow(t)**b")], "tables": {"flow(t)": STEPS}},
    "a flat curve in time": {
        "processes": [Loss("g(t)")],
        "curves": {"g(t)": {"over": [0, 1], "nodes": 5, "value": 1}},
        "wrt": ["g"],
    },
    "breakup": {"processes": [Breakup("a*(x/300)**b")]},
    "breakup in halves": {"processes": [Breakup("a*(x/300)**b", fragments="halves")]},
    "growth by large steps": {"processes": [Growth("a", "700*b")]},
    "growth by small steps": {"processes": [Growth("20*a*cbrt(x)", "3*b")]},
    "shrinking by small steps": {"processes": [Growth("20*a*cbrt(x)", "-2*b")]},
    "condensation of a vapour": {"processes": [Condensation("gas*cbrt(x)/9", vapour="gas")], "variables": VAPOUR},
    "ripening": {
        "processes": [Condensation("cbrt(x)*(gas - 300*exp(4/cbrt(x)))/9", vapour="gas")],
        "variables": VAPOUR,
    },
    "a stiff variable": {"processes": [Loss("v")], "variables": {"v": {"start": "a", "rate": "1e5*(b*moment0 - v)"}}},
    "a variable that runs out": {
        "processes": [Loss("b*sqrt(v)")],
        "variables": {"v": {"start": "a", "rate": "-2*sqrt(v)"}},
    },
    "components": PAIR | {"processes": [Source("b", "lognormal:median=50,gsd=1.3,core=b,coat=1-b")]},
    "components with a curve": PAIR | {"kernel": "g(x)*g(y)", "curves": {"g(x)": CURVE}, "wrt": ["a", "g"]},
    "growth of a component": PAIR | {"processes": [Growth("20*b*cbrt(x)", 3, component="coat")]},
    "condensation of a component": PAIR | {"processes": [Condensation("50*b*cbrt(x)", component="coat")]},
}


def system_of(**options):
    defaults = {"kernel": "1", "times": [0, 0.5, 1], "initial": MODE, "grid": 4, "params": {"a": 0.6, "b": 0.4}}
    if "curves" in options:
        defaults["params"] = {"a": 0.6} if "a" in options["wrt"] else {}
    model = model_of(Problem(**defaults | options))
    return System(model, Side(model.params), model.wrt)
