"""The time and the memory that real devices take to a tolerance, as ratios within one run.

    python benchmarks/devices.py [PART...] [--peer COMMAND] [--before FOLDER] [--seeds FIRST END]

    peer      a trampoline, a perforated membrane and a switch, beside another program
    square    the doubly clamped square at ten values of ι, beside a hand-graded penalty method
    holes     ten times the holes, round and square
    ranks     the membrane on two ranks against one
    disc      a disc that deflects by 20 thicknesses, beside the checkout in FOLDER
    memory    the peak of some runs, beside what was foreseen for them
    random    seeded random devices, each against a run that is 100 times tighter

The peer is run as COMMAND DEVICE DEGREE CELL_SIZE AT_ANCHORS AT_CORNERS, and prints JSON with its
"values" and "seconds". The devices are those of tests/known_devices.py. Without a peer or a folder,
our own figures are printed alone.

Each timed case but the squares and the random devices has a process of its own. Its time runs from
the outline to the estimate; as for the peer, loading the libraries is left out. The cases take
turns, and the least time of each counts. The exit status is 1 after a false claim of a tolerance.
"""

import argparse
import json
import shlex
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import time_to_accuracy
from speed import ENVIRONMENT, python

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from known_devices import DEVICES
from random_devices import random_device

CASE = Path(__file__).with_name("device_case.py")
#: The peer's fastest arguments that meet each tolerance, found with the answer known
PEER_RUNS = {
    ("trampoline", 1e-3): "3 20 10 20",
    ("lattice", 1e-3): "3 200 200 100",
    ("switch", 1e-3): "4 20 20 1",
    ("trampoline", 1e-5): "4 20 1 20",
    ("lattice", 1e-5): "4 200 5 100",
}
#: The most DOFs for the tighter run of a random device
REFERENCE_DOFS = 400_000

Figures = dict[str, Any]


def ours(line: str, ranks: int = 1, **environment: str) -> Figures:
    """The figures of one run of `device_case.py`."""
    return json.loads(python(CASE, *line.split(), ranks=ranks, **environment))


def fastest(runs: list[Callable[[], Figures]], repeats: int) -> list[Figures]:
    """The quickest of some turns of each run."""
    turns = [[run() for run in runs] for _ in range(repeats)]
    return [min(each, key=lambda run: run["seconds"]) for each in zip(*turns, strict=True)]


def sizes(run: Figures) -> str:
    """The time, the memory and the unknowns."""
    return f"{run['seconds']:.2f} s, {run['bytes'] / 1e6:.0f} MB, {run['dofs']:,} DOFs"


def peer(options: argparse.Namespace) -> bool:
    """The three devices."""

    def theirs(line: str) -> Figures:
        command = shlex.split(f"{options.peer} {line}")
        done = subprocess.run(
            command, env=ENVIRONMENT, capture_output=True, check=True, timeout=900
        )
        return json.loads(done.stdout.splitlines()[-1])

    is_true = True
    for (name, tolerance), arguments in PEER_RUNS.items():
        runs = [partial(ours, f"{name} {tolerance}")]
        runs += [partial(theirs, f"{name} {arguments}")] if options.peer else []
        own, *others = fastest(runs, options.repeats)
        error = DEVICES[name].error(own["values"])
        is_true &= error <= tolerance or not own["reached"]
        line = f"{name} to {tolerance:.0e}: {sizes(own)}, error {error:.1e}, "
        line += f"estimate {own['estimate']:.1e}, {'' if own['reached'] else 'not '}reached"
        for other in others:
            ratio, error = own["seconds"] / other["seconds"], DEVICES[name].error(other["values"])
            line += f"; {ratio:.2f} times the peer's {other['seconds']:.2f} s, at error {error:.1e}"
        print(line, flush=True)
    return is_true


def square(options: argparse.Namespace) -> bool:
    """The centre deflection; our own run to 1e-8 stands for the exact one."""
    for degree in (4, 6):
        time_to_accuracy.centre_deflection(np.linspace(0, 1, 3), degree, 0.1)
    is_true = True
    for iota in np.geomspace(1e-3, 0.3, 10):
        exact, rivals = time_to_accuracy.ours(iota, 1e-8), list(time_to_accuracy.graded(iota))
        line = f"ι = {iota:.2g}"
        for target in (1e-4, 1e-6):
            seconds, value = time_to_accuracy.timed(partial(time_to_accuracy.ours, iota, target))
            is_true &= abs(value / exact - 1) <= target
            met = [each for each, found in rivals if abs(found / exact - 1) <= target]
            ratio = seconds / min(met, default=max(rivals)[0])
            line += f"; {target:.0e}: {seconds:.2f} s, {'' if met else 'under '}{ratio:.2f} times"
        print(f"{line} the peer's", flush=True)
    return is_true


def holes(options: argparse.Namespace) -> bool:
    """The membrane and the switch at 1e-3, with holes of the same size and pitch."""
    for name, counts in {"lattice": ("11 13", "35 39"), "switch": ("8 4", "32 10")}.items():
        runs = [partial(ours, f"{name} 1e-3 --size {size}") for size in counts]
        few, many = fastest(runs, options.repeats)
        added = [run["bytes"] - run["bytes_before"] for run in (few, many)]
        print(
            f"{name}, {few['holes']} holes: {sizes(few)}; {many['holes']} holes: "
            f"{many['seconds'] / few['seconds']:.1f} times the time, "
            f"{many['bytes'] / few['bytes']:.1f} times the memory, and "
            f"{added[1] / added[0]:.1f} times that beyond the libraries'",
            flush=True,
        )
    return True


def ranks(options: argparse.Namespace) -> bool:
    """The membrane."""
    for tolerance in (1e-3, 1e-5):
        runs = [partial(ours, f"lattice {tolerance}", count) for count in (1, 2)]
        one, two = fastest(runs, options.repeats)
        ratio = one["seconds"] / two["seconds"]
        print(f"lattice to {tolerance:.0e}: {sizes(one)}; {ratio:.2f} times sooner on two ranks")
    return True


def disc(options: argparse.Namespace) -> bool:
    """The classical disc to 1e-4."""
    for support in ("clamped", "simply-supported"):
        line = f"disc 1e-4 --support {support}"
        runs = [partial(ours, line)]
        runs += [partial(ours, line, PYTHONPATH=options.before)] if options.before else []
        now, *before = fastest(runs, options.repeats)
        ratios = [f"; {run['seconds'] / now['seconds']:.1f} times sooner" for run in before]
        print(f"{support} disc: {sizes(now)}, deflection {now['values'][0]:.6g}", *ratios, sep="")
    return True


def memory(options: argparse.Namespace) -> bool:
    """What a run foresees must be more than it takes, or it could be killed."""
    for line in ["lattice 1e-3", "lattice 1e-5", "switch 1e-3", "disc 1e-7"] + [
        f"random 1e-5 --seed {seed}" for seed in (1, 8, 9, 26, 33, 53)
    ]:
        run = ours(line)
        share = (run["bytes"] - run["bytes_before"]) / run["foreseen"]
        print(f"{line}: {sizes(run)}; {share:.2f} of what was foreseen", flush=True)
    return True


def random(options: argparse.Namespace) -> bool:
    """A tighter run that falls short can expose only what is beyond its own estimate."""
    rows = []
    print("seed tolerance      DOFs steps seconds  estimate difference | the tighter run")
    for seed in range(*options.seeds):
        device = random_device(seed)
        _ = device.residual_stress
        start = time.perf_counter()
        result, values = device.run(device.tolerance)
        seconds = time.perf_counter() - start
        line = (
            f"{seed:4}{device.tolerance:10.0e}{result.dofs:10,}{len(result.steps):6}{seconds:8.2f}"
        )
        if options.times_only:
            print(f"{line}  {device}", flush=True)
            rows.append([seconds])
            continue
        better, exact = device.run(device.tolerance / 100, max_dofs=REFERENCE_DOFS)
        error = np.abs(values / exact - 1).max()
        limit = device.tolerance + (0 if better.reached_tolerance else better.estimated_error)
        is_false = result.reached_tolerance and error > limit
        rows.append([result.reached_tolerance, better.reached_tolerance, is_false, error / limit])
        rows[-1] += [result.estimated_error / max(error, 1e-16), seconds]
        print(
            f"{line}{result.estimated_error:10.1e}{error:11.1e} |{better.seconds['total']:8.2f}"
            f"{better.estimated_error:10.1e}  {device}"
            + ("  FALSE CLAIM" if is_false else "")
            + ("" if result.reached_tolerance else "  not reached")
            + ("" if better.reached_tolerance else "  reference not reached"),
            flush=True,
        )
    if options.times_only:
        print(f"time: median {np.median(rows):.2f} s, worst {np.max(rows):.1f} s")
        return True
    reached, sound, false, shares, ratios, times = np.transpose(rows)
    print(
        f"{reached.sum():.0f} of {len(rows)} reached, and {sound.sum():.0f} references; "
        f"{false.sum():.0f} false claims; largest difference/tolerance "
        f"{(shares * reached).max():.2g}; estimate/difference: least {ratios.min():.2f}, median "
        f"{np.median(ratios):.1f}; time: median {np.median(times):.2f} s, worst {times.max():.1f} s"
    )
    return not false.any()


if __name__ == "__main__":
    parts = {part.__name__: part for part in (peer, square, holes, ranks, disc, memory, random)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", default=list(parts))
    parser.add_argument("--peer", metavar="COMMAND")
    parser.add_argument("--before", metavar="FOLDER")
    parser.add_argument("--seeds", type=int, nargs=2, default=[100, 202])
    parser.add_argument("--times-only", action="store_true", help="leave out the tighter runs")
    parser.add_argument("--repeats", type=int, default=3)
    chosen = parser.parse_args()
    warnings.simplefilter("ignore")
    sys.exit(int(not all([parts[name](chosen) for name in chosen.parts])))
