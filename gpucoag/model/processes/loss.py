"""Particles that leave."""

from dataclasses import dataclass

from gpucoag.model.processes.process import Process


@dataclass(frozen=True, eq=False)
class LossProcess(Process):
    kind = "loss"
    accounts = ("number", "mass")
