"""Compiling C into a shared library, through a per-user cache that is keyed by content.

An entry is the library followed by its own SHA-256. It appears by an atomic rename, and it is
checked before it is loaded, because loading a damaged library can crash the process. Processes
that want the same entry take turns, so only the first compiles. Nothing else depends on that lock.
"""

import ctypes
import fcntl
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import casadi as ca

from mpr_ros.errors import FileError, MprError
from mpr_ros.files import write_atomically

_FLAGS = (
    "-shared",
    "-fPIC",
    "-fno-math-errno",
    "-fno-trapping-math",
    "-fno-tree-ter",
    "-fopenmp-simd",
    "-fvisibility=hidden",
    "-w",
)
_DIGEST_BYTES = 32
_TIMEOUT = 600.0
_LONGEST_WAIT = 30.0
"""Seconds to wait for another process's compiler, which may have been suspended."""


class CompilerError(MprError):
    """No library could be built."""


def cache_folder() -> Path:
    """Return where compiled solvers are kept."""
    base = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(base) / "mpr_ros"


def find_compiler() -> list[str]:
    """Return the command in CC, or else that of the first C compiler on the path."""
    chosen = os.environ.get("CC", "").strip()
    for command in [shlex.split(chosen)] if chosen else [["cc"], ["gcc"], ["clang"]]:
        if shutil.which(command[0]):
            return command
    raise CompilerError(f"no C compiler was found{f' (CC is {chosen})' if chosen else ''}")


def _vector_flags() -> list[str]:
    """Name this processor's features, not `native`, so that they are part of the cache's key."""
    try:
        features = set(Path("/proc/cpuinfo").read_text().split())
    except OSError:
        return []
    return [f"-m{name}" for name in ("avx2", "fma", "avx512vl", "avx512dq") if name in features]


VECTOR = 8 if "-mavx512vl" in _vector_flags() else 4
"""The numbers in a vector. C that is written for either width is right on any processor."""


def load_library(source: str, optimisation: str) -> ctypes.CDLL:
    """Return `source` as a loaded library, compiling it unless the cache has it whole.

    Raises:
        CompilerError: There is no compiler, it failed, or the result does not load.
    """
    command = [*find_compiler(), optimisation, *_FLAGS, *_vector_flags()]
    key = repr((source, command, platform.machine(), platform.libc_ver()))
    entry = cache_folder() / f"{hashlib.sha256(key.encode()).hexdigest()}.so"
    if library := _cached(entry):
        return library
    with _locked(entry.with_suffix(".lock")):
        return _cached(entry) or _build(command, source, entry)


def compile_functions(functions: list[Any], optimisation: str = "-O2") -> list[Any]:
    """Return CasADi functions as compiled ones.

    Raises:
        CompilerError: As `load_library` does.
    """
    generator = ca.CodeGenerator("functions")
    for function in functions:
        generator.add(function)
    library = load_library(f"#define GCC_HASCLASSVISIBILITY\n{generator.dump()}", optimisation)
    return [ca.external(function.name(), library._name) for function in functions]


def _cached(entry: Path) -> ctypes.CDLL | None:
    """Load an entry, if it is whole and this user's own."""
    with suppress(OSError):
        data = entry.read_bytes()
        library, digest = data[:-_DIGEST_BYTES], data[-_DIGEST_BYTES:]
        if entry.stat().st_uid == os.getuid() and hashlib.sha256(library).digest() == digest:
            return ctypes.CDLL(str(entry))
    return None


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Hold a lock file, or go on without it if it cannot be made or is not released in time."""
    with ExitStack() as stack:
        with suppress(OSError):
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            file = stack.enter_context(path.open("a"))
            deadline = time.monotonic() + _LONGEST_WAIT
            while time.monotonic() < deadline:
                with suppress(BlockingIOError):
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                time.sleep(0.02)
        try:
            yield
        finally:
            with suppress(OSError):
                path.unlink()


def _build(command: list[str], source: str, entry: Path) -> ctypes.CDLL:
    """Compile and load a library. Where `entry` cannot be written, the next process does too."""
    try:
        with tempfile.TemporaryDirectory(prefix="mpr_ros-") as folder:
            built = Path(folder) / entry.name
            _compile(command, source, built)
            library = built.read_bytes()
            with suppress(OSError, FileError):
                write_atomically(entry, library + hashlib.sha256(library).digest())
                return ctypes.CDLL(str(entry))
            return ctypes.CDLL(str(built))
    except (OSError, subprocess.TimeoutExpired) as error:
        raise CompilerError(f"the solver could not be built ({error})") from None


def _compile(command: list[str], source: str, target: Path) -> None:
    source_file = target.with_suffix(".c")
    source_file.write_text(source)
    result = subprocess.run(
        [*command, str(source_file), "-o", str(target), "-lm"],
        capture_output=True,
        text=True,
        errors="replace",
        timeout=_TIMEOUT,
        check=False,
    )
    if result.returncode != 0:
        reason = (result.stderr.strip().splitlines() or [f"status {result.returncode}"])[0]
        raise CompilerError(f"{command[0]} failed ({reason})")
