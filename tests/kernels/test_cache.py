"""The cache of compiled kernels."""

import os
import subprocess
import sys

KERNEL = """
import sys
import numpy as np
from streamproc.kernels.compile import kernel, writes

@kernel(writes("float32", 1))
def fill(out):
    out[0] = np.ones(7)[0] + 6

fill()(out := np.zeros(1, np.float32))
print(out[0], "numba.np.linalg" in sys.modules)
"""


def test_a_damaged_file_is_compiled_again_and_a_sound_one_needs_no_compiler(tmp_path):
    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        done = subprocess.run([sys.executable, program], env=environment, text=True, capture_output=True)
        return done.stdout.strip(), "compiling" in done.stderr

    (program := tmp_path / "program.py").write_text(KERNEL, encoding="utf-8")
    assert run() == ("7.0 True", True)
    for suffix, kept in {"nbi": 0, "nbc": 100}.items():
        (path,) = tmp_path.rglob(f"*.{suffix}")
        path.write_bytes(path.read_bytes()[:kept])
        assert run() == ("7.0 True", True)
    assert run() == ("7.0 False", False)
