"""Runs the real command."""

import json
import os
import subprocess
import sys


def fieldtap(*arguments, status=0, cwd=None, env=None, input=None):
    environment = {name: value for name, value in os.environ.items() if name != "FIELDTAP_DEBUG"} | (
        env or {}
    )
    command = [sys.executable, "-m", "analyzer", *map(str, arguments)]
    done = subprocess.run(
        command, capture_output=True, encoding="utf-8", cwd=cwd, env=environment, input=input
    )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    assert "internal error" not in done.stderr
    return done


def rows(*arguments, **options):
    return [
        json.loads(line) for line in fieldtap("read", *arguments, "-T", "json", **options).stdout.splitlines()
    ]
