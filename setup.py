"""Build the Cython kernels. Everything else is in pyproject.toml.

``SKHAMMING_BUILD`` picks a variant: ``portable`` leaves out the AVX code, and ``avx2`` only that
for AVX-512; ``checked`` adds bounds checks, and ``sanitize`` adds the address and
undefined-behaviour sanitizers to those.
"""

import gc
import os
import re
import sys
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup

KERNELS = Path("skhamming/_kernels")
VARIANT = os.environ.get("SKHAMMING_BUILD", "")
VARIANTS = ("portable", "avx2", "checked", "sanitize")
if VARIANT not in ("", *VARIANTS):
    sys.exit(f"SKHAMMING_BUILD must be unset or one of {VARIANTS}, not {VARIANT!r}.")
CHECKED = VARIANT in ("checked", "sanitize")
GENERATED = Path("build", f"cython-{VARIANT or 'default'}")
SHARED = "skhamming._kernels._cyutility"  # Cython's memoryview code, compiled once for all kernels
# Three quarters of a module's C is the glue between it and Python. It builds far sooner without its
# fast paths, which no kernel needs, and unoptimised.
LEAN_GLUE = [
    ("CYTHON_FAST_THREAD_STATE", "0"),
    ("CYTHON_UNPACK_METHODS", "0"),
    ("CYTHON_USE_PYLIST_INTERNALS", "0"),
    ("CYTHON_USE_PYLONG_INTERNALS", "0"),
    ("CYTHON_USE_UNICODE_INTERNALS", "0"),
]
GLUE_FUNCTION = re.compile(  # its name, and its body
    r"^static (?=[^\n;(]*\b"
    r"(__pyx_(?:pw|pf|tp|pymod|getprop|setprop)_|__Pyx_(?:modinit|Init|Create))"
    r"[^;{]*\{(.*?)^\})",
    re.MULTILINE | re.DOTALL,
)
C_LOOP = re.compile(r"for \(__pyx_|while \(1\)")
UNOPTIMISED = """#if defined(__clang__)
#define SKH_GLUE __attribute__((optnone))
#elif defined(__GNUC__)
#define SKH_GLUE __attribute__((optimize("O0")))
#else
#define SKH_GLUE
#endif
"""


def extension(name: str, source: Path) -> Extension:
    """Describe one compiled module."""
    macros = [("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION"), *LEAN_GLUE]
    if VARIANT == "portable":
        macros.append(("SKHAMMING_PORTABLE", "1"))
    if VARIANT == "avx2":
        macros.append(("SKHAMMING_NO_AVX512", "1"))
    compile_args, link_args, libraries = [], [], ["npyrandom", "npymath"]
    if sys.platform != "win32":
        libraries.append("m")
        # Without fused multiply-adds, the vector and portable paths round alike.
        compile_args = ["-O3", "-g0", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math"]
    if VARIANT == "checked":
        compile_args += ["-O1"] * bool(compile_args)  # for a quick build
    if VARIANT == "sanitize":
        link_args = ["-fsanitize=address,undefined", "-fno-sanitize-recover=undefined"]
        compile_args += ["-O1", "-g1", "-fno-wrapv", "-fno-omit-frame-pointer", *link_args]
    numpy = Path(np.get_include()).parent
    return Extension(
        name,
        [source.as_posix()],
        include_dirs=[np.get_include(), str(KERNELS)],
        library_dirs=[str(numpy / "lib"), str(numpy.parent / "random" / "lib")],
        libraries=libraries,
        define_macros=macros,
        extra_compile_args=compile_args,
        extra_link_args=link_args,
    )


def mark_glue(path: Path) -> None:
    """Keep the optimiser from the glue in generated C, but not from a ``def`` with a loop."""

    def marked(function: re.Match[str]) -> str:
        is_kernel = function[1] == "__pyx_pf_" and C_LOOP.search(function[2])
        return "static " if is_kernel else "static SKH_GLUE "

    code = path.read_text("utf-8")
    if UNOPTIMISED not in code:
        first, _, rest = code.partition("\n")  # where Cython looks for its version
        path.write_text(f"{first}\n{UNOPTIMISED}{GLUE_FUNCTION.sub(marked, rest)}", "utf-8")


def compiled(sources: list[Path]) -> list[Extension]:
    """Translate the kernels to C."""
    gc.disable()  # Cython would spend a third of its time collecting garbage
    GENERATED.mkdir(parents=True, exist_ok=True)
    modules = [extension(".".join(path.with_suffix("").parts), path) for path in sources]
    extensions = cythonize(
        [extension(SHARED, GENERATED / "_cyutility.c"), *modules],
        build_dir=str(GENERATED),
        nthreads=(os.cpu_count() or 1) if sys.platform == "linux" else 0,  # it needs fork
        shared_utility_qualified_name=SHARED,
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
            "binding": False,
            "emit_code_comments": False,
            "optimize.unpack_method_calls": False,
        },
    )
    for module in extensions[1:]:
        mark_glue(Path(module.sources[0]))
    return extensions


if __name__ == "__main__":
    setup(
        ext_modules=compiled(sorted(KERNELS.rglob("*.pyx"))),
        options={"build_ext": {"parallel": os.cpu_count()}},
    )
