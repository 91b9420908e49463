from __future__ import annotations

import json

from .. import options


def command(as_json: options.Json = False) -> None:
    """List the sound cards."""
    from ...renderer.devices import list_devices

    devices = list_devices()
    if as_json:
        listed = [
            {
                "name": d.name,
                "driver": d.host,
                "inputs": d.inputs,
                "outputs": d.outputs,
                "rate_hz": d.rate,
                "default": d.default,
            }
            for d in devices
        ]
        print(json.dumps(listed, indent=2))
        return
    rows = [
        [d.label + " (default)" * d.default, str(d.inputs), str(d.outputs), str(d.rate)]
        for d in devices
    ]
    rows.append(["null (keeps time, plays nothing)", "any", "any", "any"])
    options.print_table(["device", "inputs", "outputs", "rate"], rows)
