"""The environment works as it stands, without being activated."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

BIN = Path(sys.executable).parent
SPEED = "import sia_core as sia; print(float(sia.velocity(sia.slab(8, 6), 'W-SIAStokes').u.max()))"


@pytest.mark.skipif(not (BIN / "cc").exists(), reason="the wheel needs the system's compiler")
def test_a_form_compiles_with_nothing_on_the_path(tmp_path):
    bare = {"PATH": str(tmp_path), "SIA_CACHE_DIR": str(tmp_path), "HOME": os.environ["HOME"]}
    done = subprocess.run([sys.executable, "-c", SPEED], env=bare, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-2000:]
    assert float(done.stdout) == pytest.approx(80, abs=1)
