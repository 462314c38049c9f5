import json
import subprocess
import sys
from pathlib import Path

from click.testing import CliRunner

from vareq.cli import main

ROOT = Path(__file__).parents[1]
KEPLER_GM = 3.98603e14
# Milbert (2023), section 9.
KEPLER_STATE = [
    -7856436.2041079123, -3154149.8830321119, -8815210.5483046416,
    2296.0662918987064, 3944.6910449260236, -3449.9126329548199,
]  # fmt: skip


def decay(t, y):
    return -y


def fixed(value):
    return {"value": value, "fixed": True}


def command(*words):
    return CliRunner().invoke(main, [str(word) for word in words], catch_exceptions=False)


def command_json(*words, status=0):
    result = command(*words, "--json")
    assert result.exit_code == status, result.output

    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(result.stdout, parse_constant=refuse)


def python(code, **options):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=120, **options)
    assert done.returncode == 0, done.stderr
    return done


def hides_a_switch(t, x, p):
    """It is here so that other processes can import it."""
    return [1.0 if x[0] < p[0] else 2.0]
