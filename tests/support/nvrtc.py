"""Compiles device code with CuPy's own NVRTC calls, which need no GPU."""

import io
import re
import struct
import sys
from unittest import mock

from gpucoag.backends.cuda import CudaBackend
from tests.support.checks import job_for
from tests.support.fake_cupy import FakeCupy


def given_to_cupy(problem, method, team):
    """The source and options that the cuda backend hands over."""
    plan, double = job_for(problem, method, seed=1).plans[0], FakeCupy()
    with mock.patch.dict(sys.modules, cupy=double):
        backend = CudaBackend(layout=team)
    backend.engine(plan)
    return double.modules[0]


def compile_for(compiler, source, options, architecture, target="cubin"):
    """The compiled code, and what ptxas says of each entry point."""
    log = io.StringIO()
    flag = f"-arch={'sm' if target == 'cubin' else 'compute'}_{architecture}"
    # Asking for the architecture needs a driver. CuPy adds -ftz=true one call further out.
    with mock.patch.object(compiler, "_get_arch_for_options_for_nvrtc", return_value=(flag, target)):
        options = (*options, "-ftz=true", "--ptxas-options=-v")
        code, _ = compiler._compile_using_nvrtc_no_warning(source, options, str(architecture), log_stream=log)
    pattern = r"properties for (\w+)\D+(\d+) bytes stack frame, "
    pattern += r"(\d+) bytes spill stores, (\d+) bytes spill loads(?:\D+Used (\d+) reg)?"
    usage = {
        name: {"stack": int(stack), "spills": int(stores) + int(loads), "registers": int(registers or 0)}
        for name, stack, stores, loads, registers in re.findall(pattern, log.getvalue())
    }
    return code, usage


def code_bytes(cubin, entry):
    """The size of one entry point's machine code, which is a section of the ELF file."""
    (table_at,) = struct.unpack_from("<Q", cubin, 0x28)
    row_bytes, rows, row_of_names = struct.unpack_from("<3H", cubin, 0x3A)
    sections = [struct.unpack_from("<I20x2Q", cubin, table_at + row * row_bytes) for row in range(rows)]
    names_at = sections[row_of_names][1]
    wanted = f".text.{entry}\0".encode()
    (size,) = (size for name_at, _, size in sections if cubin.startswith(wanted, names_at + name_at))
    return size
