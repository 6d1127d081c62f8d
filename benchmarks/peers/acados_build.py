"""Generating and compiling acados solvers, through a cache. The variants share their objects."""

from __future__ import annotations

import hashlib
import subprocess
from pathlib import Path
from typing import Any

import acados
from acados.acados_template import AcadosOcpSolver

from mpr_ros.codegen.compiler import cache_folder

_STEP_SOURCE = Path(__file__).resolve().with_name("acados_step.c")
_OPTIMISED = ("-O2", "-march=native")


def _entry(*content: Any) -> Path:
    folder = cache_folder() / "acados"
    folder.mkdir(parents=True, exist_ok=True)
    return folder / hashlib.sha256(repr(content).encode()).hexdigest()[:32]


def _object(source: Path, folder: Path, flags: tuple[str, ...]) -> Path:
    headers = [path.read_text() for path in folder.glob("*.h")]
    own = source.parent in (folder, _STEP_SOURCE.parent)
    target = _entry(source.read_text(), flags, headers if own else ()).with_suffix(".o")
    if not target.exists():
        parts = ("", "acados", "blasfeo/include", "hpipm/include")
        options = [
            "-DACADOS_WITH_QPOASES",
            f"-I{folder}",
            *(f"-I{acados.INCLUDE_DIR}/{part}" for part in parts),
        ]
        unfinished = target.with_suffix(".part")
        subprocess.run(
            ["cc", *flags, "-fPIC", *options, "-c", source, "-o", unfinished], check=True
        )
        unfinished.rename(target)
    return target


def build(ocp: Any, identity: Any) -> Any:
    """Return the solver of `ocp`, with acados_step.c in its library. `identity` names it."""
    folder = _entry(identity, _STEP_SOURCE.read_text(), acados.DIR)
    description, library = str(folder / "ocp.json"), folder / "libacados_ocp_solver_peer.so"
    if not library.exists():
        folder.mkdir(exist_ok=True)
        ocp.code_export_directory = str(folder)
        AcadosOcpSolver.generate(ocp, json_file=description)
        exact = ocp.solver_options.hessian_approx == "EXACT"
        sources = [_STEP_SOURCE, folder / "acados_solver_peer.c", *folder.glob("peer_*/*.c")]
        # Gauss-Newton never calls the Hessians, which are most of the code.
        objects = [
            _object(source, folder, _OPTIMISED if exact or "hess" not in source.name else ("-O0",))
            for source in sources
        ]
        linked = [f"-L{acados.LIB_DIR}", "-lacados", "-lhpipm", "-lblasfeo", "-lm"]
        subprocess.run(["cc", "-shared", *objects, *linked, "-o", folder / "part"], check=True)
        (folder / "part").rename(library)
    return AcadosOcpSolver(ocp, json_file=description, generate=False, build=False)
