"""Compiles the core with mypyc. Without a C compiler the install still succeeds, and the same code runs interpreted."""

import json
import runpy
from pathlib import Path

from mypyc.build import mypycify
from setuptools import setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import BaseError, CCompilerError

compiled = runpy.run_path("stream_engine/compiled.py")
INLINING = ["-fno-semantic-interposition", "--param=max-inline-insns-auto=120", "--param=inline-unit-growth=150"]


class BuildAllOrNothing(build_ext):
    """The extensions are used only if the record of their sources is written, which is once all have been built."""

    def run(self):
        record = Path("." if self.inplace else self.build_lib, "stream_engine", compiled["RECORD"])
        record.unlink(missing_ok=True)
        try:
            super().run()
        except (BaseError, CCompilerError) as error:
            self.warn(f"The core was not compiled, and will run many times slower: {error}")
            self.extensions = []
        else:
            record.write_text(json.dumps(CHECKSUMS))

    def build_extension(self, extension):
        if self.compiler.compiler_type == "unix":  # Let small methods be inlined into the loops that call them.
            extension.extra_compile_args = [*extension.extra_compile_args, *INLINING]
        super().build_extension(extension)


CHECKSUMS = compiled["checksums"]()
sources = [f"stream_engine/{source}" for source in compiled["SOURCES"]]
options = ["--follow-imports=silent", "--ignore-missing-imports", "--no-warn-unused-configs", "--cache-dir=build/mypy"]
setup(
    ext_modules=mypycify([*options, *sources], group_name="stream_engine.native", debug_level="0"),
    cmdclass={"build_ext": BuildAllOrNothing},
)
