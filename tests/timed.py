"""Run a command, and print its exit code, output, seconds and peak memory as JSON.

A child's peak memory starts at its parent's, so the benchmark measures from this small process.
"""

import json
import subprocess
import sys
import time

if __name__ == "__main__":
    import resource  # which Windows lacks

    started = time.perf_counter()
    done = subprocess.run(sys.argv[1:], capture_output=True, text=True)
    seconds = time.perf_counter() - started
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    result = {"code": done.returncode, "output": done.stdout, "errors": done.stderr}
    print(json.dumps(result | {"seconds": seconds, "megabytes": megabytes}))
