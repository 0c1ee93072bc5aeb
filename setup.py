"""Compile the Cython kernels. SM_PARTIALID_BOUNDSCHECK=1 builds them with index checks."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

KERNELS = Path("sm_partialid/_cy")
CHECKED = os.environ.get("SM_PARTIALID_BOUNDSCHECK") == "1"
# No fused multiply-add unless the source asks for it, so that ties fall alike on every processor.
FLAGS = (
    []
    if sys.platform == "win32"
    else ["-O3", "-g0", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math"]
)

extensions = [
    Extension(
        f"sm_partialid._cy.{source.stem}",
        [source.as_posix()],
        include_dirs=[KERNELS.as_posix()],
        depends=[header.as_posix() for header in sorted(KERNELS.glob("*.h"))],
        extra_compile_args=FLAGS,
    )
    for source in sorted(KERNELS.glob("*.pyx"))
]

setup(
    ext_modules=cythonize(
        extensions,
        build_dir="build/checked" if CHECKED else "build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            # Module-level values are set once, at import, and each task has its own solver objects.
            "freethreading_compatible": True,
        },
    ),
    # A checked and a plain build of one checkout must not pick up each other's binaries.
    options={"build_ext": {"force": True, "parallel": min(os.cpu_count() or 1, 4)}},
)
