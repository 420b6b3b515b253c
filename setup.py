"""Builds the tape. QLAIFT_CHECKED=1 gives bounds checks, AddressSanitizer and baseline vector code."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

CHECKED = os.environ.get("QLAIFT_CHECKED") == "1"
SANITIZERS = ["-fsanitize=address"] if CHECKED else []
# No fast-math: these two only drop errno and traps, which lets loops vectorise and keeps NaN.
GCC_FLAGS = ["-O1" if CHECKED else "-O3", "-g0", "-fopenmp-simd", "-fno-math-errno", "-fno-trapping-math"]

tape = Extension(
    "qlaift._tape",
    ["cython/_tape.pyx"],
    depends=sorted(str(path) for pattern in ("*.h", "*.pxi") for path in Path("cython").glob(pattern)),
    include_dirs=["cython"],
    define_macros=[("QLAIFT_CHECKED", "1")] if CHECKED else [],
    extra_compile_args=[] if os.name == "nt" else GCC_FLAGS + SANITIZERS,
    extra_link_args=SANITIZERS,
)
setup(
    ext_modules=cythonize(
        [tape],
        build_dir="build/checked" if CHECKED else "build/release",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            "cpow": True,
            "auto_pickle": False,
        },
    )
)
