"""Run the module's own test in the desktop Slicer whose launcher the variable SLICER names.

On Linux with no display it runs under xvfb-run. The exit status is 0 if the test passes.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

MODULE = Path(__file__).resolve().parents[2] / "SuperiorizationPlanner"
RUN = "import slicer.testing; slicer.testing.runUnitTest([], 'SuperiorizationPlanner')"


def main() -> int:
    launcher = shutil.which(os.environ.get("SLICER", ""))
    if not launcher:
        print("Set SLICER to the launcher of a desktop Slicer.", file=sys.stderr)
        return 2
    command = [str(Path(launcher).absolute()), "--no-splash", "--testing", "--python-code", RUN]
    command += ["--additional-module-paths", str(MODULE)]
    if sys.platform == "linux" and not os.environ.get("DISPLAY"):
        command = ["xvfb-run", "-a", "-s", "-screen 0 1920x1080x24", *command]
    with tempfile.TemporaryDirectory() as folder:  # Slicer can leave files where it is started.
        run = subprocess.run(
            command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, timeout=1800
        )
    output = run.stdout.decode(errors="replace")
    print(output)
    # Slicer also exits with 0 when it has found no test to run.
    return int(run.returncode != 0 or "test_the_whole_job" not in output)


if __name__ == "__main__":
    sys.exit(main())
