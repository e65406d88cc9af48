"""`make soak`: the service on three brokers, under a seeded schedule of faults.

The seed fixes the stream, the faults and their targets. It cannot fix what each process is doing when one strikes.
"""

import argparse
import shutil
import tempfile
from pathlib import Path

from tests.soak.faults import schedule
from tests.soak.running import soak

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--faults", type=int, default=300)
parser.add_argument("--seed", type=int, default=1)
options = parser.parse_args()

folder = Path(tempfile.mkdtemp(prefix="soak-"))
print(
    f"{options.faults} faults of seed {options.seed}. The logs are in {folder}, and are kept if it fails.", flush=True
)
soak(folder, options.seed, schedule(options.seed, options.faults))
shutil.rmtree(folder)
