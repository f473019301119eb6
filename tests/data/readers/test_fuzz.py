"""A short run of the fuzzer."""

import re
import subprocess
import sys

import pytest


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces the cap on memory.")
def test_damaged_files_end_in_a_result_or_an_input_error():
    command = [sys.executable, "-m", "tests.data.readers.fuzz", "--cases", "240"]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr
    n_read, n_refused, _ = map(int, re.findall(r"\d+", result.stdout.splitlines()[-1]))
    assert min(n_read, n_refused) > 40  # The damage is neither always harmless nor always fatal.
