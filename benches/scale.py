"""How cost grows with cells, gauges and steps, on made-up rain. Start it with scripts/bench."""

import sys
import tempfile
from pathlib import Path

from common import measure, write_made_up_case

# Width, height, gauges and hours, then each ensemble size to run.
SIZES = {
    "the paper's size, a day": ((180, 180, 183, 24), [100]),
    "the paper's size, a week": ((180, 180, 183, 168), [100]),
    "a tenth of a continent": ((2214, 1107, 1000, 1), [0]),
    "a continent": ((7000, 3500, 10_000, 1), [0, 20]),
}

if __name__ == "__main__":
    for name, (size, ensembles) in SIZES.items():
        with tempfile.TemporaryDirectory() as folder:
            merge = [sys.argv[1], "merge", *write_made_up_case(Path(folder), *size), "--out", Path(folder, "out.nc")]
            for members in ensembles:
                seconds, megabytes = measure(*merge, "--members", members, runs=1)
                print(f"{name}, {members} members: {seconds:.1f} s, {megabytes:.0f} MB", flush=True)
