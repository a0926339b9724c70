"""What a warm `Points.steady` leaves on the host with `device="cuda"`. No GPU runs: strict arrays stand in for CuPy."""

import time

import numpy as np

import petscbte as bte

from .bench import Bench
from .measure import against, worst
from .sweeps import gas_of

_HOST_SHARE = 0.2  # of the CPU path's time, at the most
_BATCH_GB = 8.0


def _cases(bench: Bench, count: int) -> dict[str, tuple[bte.Gas, dict]]:
    generator = np.random.default_rng(0)
    common = {"field": 50 * 6 ** generator.random(count), "gas_temperature": generator.uniform(300, 1500, count)}
    oxygen = generator.uniform(0.1, 0.3, count)
    air = common | {"terms": 2, "fractions": {"N2": 1 - oxygen, "O2": oxygen}}
    argon = common | {"terms": 4, "ionization_degree": 1e-4 * 2 ** generator.random(count)}
    return {
        "two-term air": (gas_of(bench.folder, "air"), air),
        "four-term argon with Coulomb collisions": (bte.Gas.builtin("Ar"), argon),
    }


def run(bench: Bench) -> None:
    from .stand_in import StandIn  # it needs array-api-strict, of the extra `test`

    count = bench.size(2000, 100)
    for label, (gas, given) in _cases(bench, count).items():
        with bte.Points(gas, count, **given) as cells, StandIn() as device:
            cells.steady()
            on_cpu, cpu_seconds = [], []
            for step in range(1, 4):
                start = time.process_time()
                on_cpu.append(cells.steady(1.005**step * given["field"]))
                cpu_seconds.append(time.process_time() - start)
            # The same warm cells go on to the device, as a cold start there would only be slow.
            cells._sweep.workspace = type(cells._sweep.workspace)(cells._options, device)
            on_host = []
            for step in (3, 2, 1):  # the first call uploads the parts
                device.reset()
                start = time.process_time()
                result = cells.steady(1.005**step * given["field"])
                on_host.append(time.process_time() - start - device.seconds)
        host_seconds = min(on_host)
        names = (
            "mean_energy",
            "drift_velocity",
            "ionization_rate",
            "transverse_diffusion",
            "bulk_longitudinal_diffusion",
        )
        apart = max(worst(getattr(result, name), getattr(on_cpu[0], name), 1e-22) for name in names)
        share = host_seconds / min(cpu_seconds)
        print(f"{label}, {count:,} warm cells: the CPU path {min(cpu_seconds):.2f} s")
        print(f"  left on the host {host_seconds:.2f} s; its share {against(share, _HOST_SHARE, at_most=True)}")
        print(
            f"  for a cell: {device.flops / count / 1e6:.0f} MFlop, {device.traffic / count / 1e6:.1f} MB of traffic,"
        )
        print(f"  and {device.transferred / count / 1e3:.0f} kB to or from the host")
        print(f"  peak GB on the device {against(device.peak / 1e9, _BATCH_GB, at_most=True)}")
        print(f"  largest difference from the CPU path: {apart:.1e}", flush=True)
