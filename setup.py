"""Builds the Cython kernels. Set CALIBRATOR_CHECKED=1 to build them with bounds checks on."""

import os
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup

checked = os.environ.get("CALIBRATOR_CHECKED") == "1"
# Without fused multiply-adds, one seed gives one history on every processor.
flags = ["-O0" if checked else "-O2", "-g0", "-ffp-contract=off"]
extensions = [
    Extension(
        f"calibrator_core.{source.stem}",
        [str(source)],
        include_dirs=[numpy.get_include(), "calibrator_core"],
        depends=[str(header) for header in Path("calibrator_core").glob("*.h")],
        extra_compile_args=flags,
    )
    for source in sorted(Path("calibrator_core").glob("*.pyx"))
]
# Cython's own support code is most of each kernel. Compiled once, it halves the build.
shared = Extension("calibrator_core._cython", [], extra_compile_args=flags)
setup(
    ext_modules=cythonize(
        [*extensions, shared],
        shared_utility_qualified_name=shared.name,
        build_dir="build/checked" if checked else "build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": checked,
            "initializedcheck": checked,
            "show_performance_hints": not checked,
            "wraparound": False,
            "cdivision": True,
        },
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
