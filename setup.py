"""Compile the Cython modules. ASBF_BOUNDSCHECK=1 turns on bounds checks and memory guards."""

import os
import shutil
import subprocess
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

CHECKED = os.environ.get("ASBF_BOUNDSCHECK") == "1"
KERNELS = Path("asbf/_kernels")
# Cython writes its memoryview code into this module, and the others import it.
RUN_TIME = "asbf._common.cyutility"


class PortableBuild(build_ext):
    """Compile in parallel, with rounding that does not depend on the processor."""

    def finalize_options(self) -> None:
        super().finalize_options()
        self.parallel = self.parallel or os.cpu_count()

    def build_extensions(self) -> None:
        if self.compiler.compiler_type != "msvc":
            # A fused multiply-add rounds once, so it would make forests differ between machines.
            flags = ["-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math"]
            flags += ["-O1", "-g0"] if CHECKED else ["-O3", "-g0"]
            for extension in self.extensions:
                extension.extra_compile_args += flags
        elif sysconfig.get_platform() == "win-amd64":
            self.compile_kernels_with_clang()
        super().build_extensions()

    def compile_kernels_with_clang(self) -> None:
        """Microsoft's compiler lacks the vector extensions, so it gives only the plain loops."""
        llvm = Path(os.environ.get("ProgramFiles", ""), "LLVM", "bin")
        clang = shutil.which("clang-cl") or shutil.which("clang-cl", path=llvm)
        if clang is None:
            if os.environ.get("ASBF_REQUIRE_SIMD") == "1":
                raise RuntimeError("ASBF_REQUIRE_SIMD is set, but clang-cl was not found.")
            print("clang-cl was not found, so this build will have no AVX2 loops, and be slower.")
            return
        source, target = (KERNELS / "dispatch.c").as_posix(), Path(self.build_temp, "dispatch.obj")
        target.parent.mkdir(parents=True, exist_ok=True)
        flags = ["/c", "/O2", "/MD", "/clang:-ffp-contract=off", "/clang:-fno-math-errno"]
        subprocess.check_call([clang, *flags, f"/Fo{target}", source])
        for extension in self.extensions:
            if source in extension.sources:
                extension.sources.remove(source)
                extension.extra_objects.append(str(target))


def describe(source: Path) -> Extension:
    """Return the extension built from one .pyx file."""
    c_sources = [KERNELS / "dispatch.c"] if source.stem == "choice" else []
    return Extension(
        ".".join(source.with_suffix("").parts),
        [path.as_posix() for path in [source, *c_sources]],
        include_dirs=[KERNELS.as_posix()],
        depends=[path.as_posix() for path in sorted(KERNELS.glob("*.h"))],
        define_macros=[("ASBF_CHECKED", "1")] if CHECKED else [],
    )


setup(
    cmdclass={"build_ext": PortableBuild},
    options={"build": {"build_base": "build/checked" if CHECKED else "build"}},
    ext_modules=cythonize(
        [Extension(RUN_TIME, []), *map(describe, sorted(Path("asbf").rglob("*.pyx")))],
        shared_utility_qualified_name=RUN_TIME,
        build_dir="build/checked/c" if CHECKED else "build/c",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
            "freethreading_compatible": True,
        },
    ),
)
