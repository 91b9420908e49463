"""The settings of decoding to loudspeakers."""

from __future__ import annotations

from typing import Annotated

from ...dsp.decoders import Weights
from ...dsp.settings import Number, Settings, Spelt, setting
from ...layouts.decoding import Choice


class DecoderSettings(Settings):
    method: Annotated[Choice, Spelt] = setting(
        "allrad", "How the decoding matrix is designed; file takes the one in the layout file"
    )
    weights: Annotated[Weights, Spelt] = setting("max-re", "Weights of the orders")
    dual_band: bool = setting(True, "Use basic weights below the crossover")
    crossover: Number = setting(500.0, "Between the two bands", 50, 3000, "Hz")
    near_field: bool = setting(False, "Compensate for the nearness of the loudspeakers")
