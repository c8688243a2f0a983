"""The processor, the instructions that are used of it, and the versions."""

import os
import platform
import re
import subprocess
import sys
from importlib import metadata
from pathlib import Path

from llvmlite import binding as llvm

from benchmarks.earlier import GitError, git

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_WIDEST_FIRST = {"avx512f": "AVX-512", "avx2": "AVX2", "avx": "AVX", "sve": "SVE", "neon": "NEON"}
_LIBRARIES = ("numpy", "scipy", "numba", "pandas", "mne")
_PEERS = ("mne-connectivity", "bctpy", "fooof", "pingouin", "statsmodels", "scikit-learn", "pybids")


def host_features() -> set[str]:
    return {name for name, present in llvm.get_host_cpu_features().items() if present}


def avx2_alone() -> dict[str, str]:
    """The variables that make a processor with AVX-512 act as one without."""
    # The names depend on NumPy's version, and this process must not load it yet.
    asking = "import numpy; print(*numpy.show_config('dicts')['SIMD Extensions'].get('found', []))"
    found = subprocess.check_output([sys.executable, "-c", asking], text=True).split()
    wider = [name for name in found if name.startswith("AVX512") or name == "X86_V4"]
    return {
        "NUMBA_CPU_NAME": "haswell",
        "NUMBA_CPU_FEATURES": "+avx2,+fma",
        "OPENBLAS_CORETYPE": "Haswell",
        "NPY_DISABLE_CPU_FEATURES": " ".join(wider),
    }


def description() -> str:
    """It loads NumPy and numba."""
    import numpy as np

    lines = {
        "Processor": f"{_processor()}, {os.cpu_count()} cores, {_widest(host_features())}",
        "System": f"{platform.system()} {platform.machine()}, Python {platform.python_version()}",
        "numba": _numba_target(),
        "BLAS": _blas(),
        "NumPy": " ".join(np.show_config("dicts")["SIMD Extensions"].get("found", ["baseline"])),
        "megrel": _revision(),
        "Libraries": ", ".join(f"{name} {metadata.version(name)}" for name in _LIBRARIES),
        "Peers": ", ".join(f"{name} {metadata.version(name)}" for name in _PEERS),
    }
    return "\n".join(f"{label:<11}{text}" for label, text in lines.items())


def _processor() -> str:
    if sys.platform == "darwin":
        asking = ["sysctl", "-n", "machdep.cpu.brand_string"]
        return subprocess.check_output(asking, text=True).strip()
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return f"{model[1] if model else platform.machine()} ({llvm.get_host_cpu_name()})"


def _widest(features: set[str]) -> str:
    return next((_WIDEST_FIRST[name] for name in _WIDEST_FIRST if name in features), "baseline")


def _numba_target() -> str:
    from numba.core.registry import cpu_target

    _, name, features = cpu_target.target_context.codegen().magic_tuple()
    used = {each[1:] for each in features.split(",") if each.startswith("+")}
    return f"compiles for {name}, {_widest(used)}"


def _blas() -> str:
    import scipy.linalg  # noqa: F401  It has a BLAS of its own.
    from threadpoolctl import threadpool_info

    libraries = {
        f"{each['internal_api']} {each['version']} for {each.get('architecture', 'this processor')}"
        f" on {each['num_threads']} thread"
        for each in threadpool_info()
        if each["user_api"] == "blas"
    }
    return "; ".join(sorted(libraries)) or "not known"


def _revision() -> str:
    from megrel_bids import __version__

    try:
        return f"{__version__}, {git('describe', '--always', '--dirty')}"
    except GitError:
        return f"{__version__}, not in a git checkout"
