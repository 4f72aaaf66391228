import os
import subprocess
import sys
from pathlib import Path


def test_random_damage_gives_a_right_result_or_a_clear_error_within_bounds(request):
    """Numba reads the setting once, so this needs a new process. The time limit allows for compiling."""
    result = subprocess.run(
        [
            sys.executable,
            "-m",
            "pytest",
            "-q",
            "-p",
            "no:cacheprovider",
            Path(__file__).with_name("damage_properties.py"),
        ],
        cwd=request.config.rootpath,
        env=os.environ | {"NUMBA_BOUNDSCHECK": "1"},
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert result.returncode == 0, result.stdout + result.stderr
