"""Runs a module and prints its seconds and peak bytes. A child of pytest would inherit pytest's own peak."""

import resource
import subprocess
import sys
import time

if __name__ == "__main__":
    begun = time.perf_counter()
    subprocess.run([sys.executable, "-m", *sys.argv[1:]], stdout=subprocess.DEVNULL, check=True)
    print(time.perf_counter() - begun, 1024 * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
