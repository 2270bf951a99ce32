"""Installs `api/` as `keypulse`, with the three source folders inside it, and compiles the signal path."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

FOLDERS = ["dsp", "sip", "gateway"]
DIRECTIVES = {"language_level": 3, "boundscheck": False, "wraparound": False, "cdivision": True}


def cython_path() -> str:
    """Cython finds `keypulse.dsp.port` only at keypulse/dsp/port.pxd, so link the folder there."""
    link = Path("build/cimport/keypulse/dsp")
    link.parent.mkdir(parents=True, exist_ok=True)
    (link.parent / "__init__.pxd").touch()
    if not link.is_symlink():
        link.symlink_to("../../../dsp")
    return "build/cimport"


def extension(source: Path) -> Extension:
    # No -march: the filters carry a version for each instruction set, and choose at run time.
    return Extension(
        f"keypulse.dsp.{source.stem}",
        [str(source)],
        include_dirs=["dsp"],
        depends=[str(header) for header in Path("dsp").glob("*.h")],
        extra_compile_args=["-O3", "-g0", "-fno-math-errno", "-ffp-contract=fast"],
    )


packages = find_packages(include=[pattern for folder in FOLDERS for pattern in (folder, f"{folder}.*")])

setup(
    packages=["keypulse", *(f"keypulse.{package}" for package in packages)],
    package_dir={"keypulse": "api"} | {f"keypulse.{folder}": folder for folder in FOLDERS},
    package_data={"": ["py.typed", "*.pyi", "data/**/*"]},
    include_package_data=False,
    ext_modules=cythonize(
        [extension(source) for source in sorted(Path("dsp").glob("*.pyx"))],
        build_dir="build/cython",
        include_path=[cython_path()],
        compiler_directives=DIRECTIVES,
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
