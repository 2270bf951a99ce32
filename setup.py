"""Installs the three source folders under one name, `keypulse`, and compiles the signal path."""

from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

FOLDERS = ["dsp", "sip", "gateway"]

packages = find_packages(include=[pattern for folder in FOLDERS for pattern in (folder, f"{folder}.*")])

setup(
    packages=[f"keypulse.{package}" for package in packages],
    package_dir={f"keypulse.{folder}": folder for folder in FOLDERS},
    package_data={"": ["py.typed", "*.pyi", "data/**/*"]},
    ext_modules=cythonize(
        [Extension(f"keypulse.dsp.{source.stem}", [str(source)]) for source in Path("dsp").glob("*.pyx")],
        build_dir="build/cython",
    ),
)
