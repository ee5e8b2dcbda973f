"""A prober script that calls the `labctl` command at each site, and branches on its exit code."""

import json
import subprocess
import sys

ROUTE = [(0, 0), (1, 0), (1, 3)]
LABCTL = [sys.executable, "-m", "labctl"]
RUN = ["run", "cold-fet-dc", "--bench", "sim-b2900", "--wafer", "demo-wafer", "--out", "command-wafer"]

for col, row in ROUTE:
    # Your prober's separate, step and contact go here.
    site = ["--site", f"{col},{row}", "--yes", "--json", "--no-report"]
    done = subprocess.run([*LABCTL, *RUN, *site], capture_output=True, text=True)
    if done.returncode not in (0, 1, 3) or not done.stdout:
        # No JSON means that the bench failed, not the device. Outputs may be on: do not move the chuck.
        sys.exit(done.stderr)
    outcome = json.loads(done.stdout)["sites"][0]
    action = {0: "keep", 3: "ink", 1: "ink, and check the probes"}[done.returncode]
    print(f"{col},{row}: {outcome['bin']}, {action}")

subprocess.run([*LABCTL, "report", "command-wafer"], check=True)
