"""Prints every speed figure beside its target."""

from __future__ import annotations

import argparse
import platform
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from llvmlite import binding

from ...dsp.errors import EsferaError
from ...dsp.harmonics import n3d_scale
from ...dsp.upmix import methods
from ...files.wave import write_audio
from . import jobs, peers, whole


def _row(
    name: str, value: float, target: float | None = None, unit: str = "", note: str = ""
) -> None:
    verdict = (
        "" if target is None else f"target {target:g}, {'met' if value <= target else 'MISSED'}"
    )
    print(f"  {name:46}{value:9.4g} {unit:8}{verdict:22}{note}".rstrip(), flush=True)


def costs(folder: Path, scale: float) -> None:
    seconds, repeats = 20 * scale, 3
    yardstick = peers.yardstick(seconds, repeats)
    print(f"CPU time over that of the yardstick, which takes {yardstick:.1%} of a core")
    rivals: dict[Callable[..., object], tuple[str, float | None]] = {
        jobs.encode: ("spaudiopy", peers.spaudiopy("encode", scale)),
        jobs.vbap: ("spaudiopy", peers.spaudiopy("vbap", scale)),
        jobs.meters: ("libebur128", peers.libebur128(seconds / 4)),
    }
    for job in jobs.JOBS:
        share = jobs.cost(job.make(), seconds, repeats)
        rival, theirs = rivals.get(job.make, ("", None))
        beside = rival and f"; {rival} {f'{theirs / yardstick:.3g}' if theirs else 'not installed'}"
        _row(
            job.name, round(share / yardstick, 3), job.target, note=f"{share:.2%} of a core{beside}"
        )


def kernels(folder: Path, scale: float) -> None:
    rates = jobs.multiply_adds_per_second(scale, 60)  # a shared core is left alone only briefly
    peak = rates.pop("peak")
    print(f"Mixing kernels, against the core's measured peak of {2e-9 * peak:.0f} GFLOP/s")
    for name, rate in rates.items():
        _row(name, round(100 * rate / peak), unit="%")
    listed = [f"{count} {name}" for name, count in jobs.mixing_instructions().most_common()]
    print(f"  Multiply-adds in the machine code: {', '.join(listed)}")


def latency(folder: Path, scale: float) -> None:
    print("Latency of a click, from a device input to the peak at the outputs")
    _row("Linear to loudspeakers", whole.latency({}), 64, "samples")
    own = "with the HRTF's own onset"
    _row("Binaural", whole.latency({"layout": "binaural"}), 64 + 128, "samples", own)
    for name in methods():
        _row(name, whole.latency({"upmix.method": name}), 64 + 1024, "samples")
    seconds, flood = max(whole.panic_in_a_flood(folder) for _ in range(5))
    note = f"worst of 5, among {flood:.0f} messages a second"
    _row("From /panic to silence", round(1000 * seconds), 50, "ms", note)


def blocks(folder: Path, scale: float) -> None:
    loads = whole.block_loads(folder, 60 * scale)
    print(
        f"{loads.sum()} live blocks of {peers.BLOCK}: 64 moving sources, focus, meters, recording"
    )
    _row("Half finish within", whole.percentile(loads, 0.5), unit="%")
    _row("99.9% finish within", whole.percentile(loads, 0.999), 50, "%", "of the block period")
    print("The busiest block of each upmixer's frame, with limiter and meters")
    targets = {"24": "jaulab", "order 7": "ambix7", "128": whole.large_layout(folder, 128)}
    for name, method in methods().items():
        for order, to in ((1, "24"), *((method.highest_order, to) for to in ("order 7", "128"))):
            keys = {"upmix.method": name, "layout": targets[to]}
            share = whole.busiest_block(keys, order, max(2 * scale, 0.1))
            _row(f"{name}, order {order} to {to}", round(100 * share), 50, "%")


def growth(folder: Path, scale: float) -> None:
    print("Growth: the audio thread's share of a core, with limiter and meters")
    large: dict[str, Any]
    large = {"layout": whole.large_layout(folder, 128), "field.order": 7}
    seconds = max(3 * scale, 0.1)
    few, many = (whole.engine_cost(whole.moving_sources(folder, n), seconds) for n in (6, 60))
    _row("6 moving sources, third order to 24", round(100 * few, 2), unit="%")
    _row("60 of them, over that", round(many / few, 2), 10, "times")
    for name, keys in (("order 7 to 24", {**large, "layout": "jaulab"}), ("order 7 to 128", large)):
        share = whole.engine_cost({**whole.moving_sources(folder, 64), **keys}, seconds)
        _row(f"64 moving sources, {name}", round(100 * share, 2), unit="%")
    print("Growth with duration, of whole commands on a first-order file")
    piece, source = peers.noise(4, 60 * scale) / n3d_scale(1)[:, None], folder / "long.wav"
    upmix = ("--upmix", "dirac", "--to", "stereo", "-o", folder / "out.wav")
    commands = {"render": ("render", source, *upmix), "meter": ("meter", source)}
    first: dict[str, float] = {}
    for times in (1, 10, 60):
        write_audio(source, [piece] * times, 4, peers.RATE)
        for name, command in commands.items():
            if name not in first:
                whole.command_cost(*command)  # compiling would flatter the ratios
            if used := whole.command_cost(*command):
                ratio = used[0] / first.setdefault(name, used[0])
                note = f"{used[0]:.1f} s of CPU, {ratio:.1f} times the first"
                _row(f"{name}, {times * scale:g} min", round(used[1]), 500, "MB", note)


def start(folder: Path, scale: float) -> None:
    print("Time to 'ready'")
    for name, args in {"demo": (), "demo with focus": ("--set", "upmix.method=focus")}.items():
        whole.seconds_to_ready("--demo", *args)
        warm = min(whole.seconds_to_ready("--demo", *args) for _ in range(3))
        _row(f"{name}, warm cache", round(warm, 2), 3, "s")
        cold = whole.seconds_to_ready("--demo", *args, cold=True)
        _row(f"{name}, first start", round(cold, 1), 90, "s")


def main() -> None:
    parts = {part.__name__: part for part in (costs, kernels, latency, blocks, growth, start)}
    parser = argparse.ArgumentParser("python -m esfera.benchmarks.speed", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts, help="default: all")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies every duration")
    options = parser.parse_args()
    print(f"{platform.system()}, {binding.get_host_cpu_name()}, {peers.RATE} Hz")
    try:
        for name in options.only:
            with tempfile.TemporaryDirectory() as folder:
                parts[name](Path(folder), options.scale)
    except EsferaError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)


main()
