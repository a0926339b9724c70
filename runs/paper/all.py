"""Runs the seven experiments one after another, each with this command's options: -x FILE, --quick, -o FOLDER."""

import subprocess
import sys
import time
from pathlib import Path

from common import experiment

SCRIPTS = ("convergence", "terms", "cost", "comparison", "particles", "perturbation", "oscillation")


def main() -> int:
    output, failures = experiment(__file__, __doc__).output, 0
    for name in SCRIPTS:
        start = time.perf_counter()
        status = subprocess.run([sys.executable, Path(__file__).with_name(f"{name}.py"), *sys.argv[1:]]).returncode
        print(f"{name} {'failed after' if status else 'took'} {time.perf_counter() - start:.0f} s", file=sys.stderr)
        failures += bool(status)
    print(f"{len(SCRIPTS) - failures} of {len(SCRIPTS)} experiments are in {output}", file=sys.stderr)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
