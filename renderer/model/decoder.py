"""The settings of decoding to loudspeakers."""

from __future__ import annotations

from typing import Annotated

from ...dsp.decoders import Method, Weights
from ...dsp.settings import Number, Settings, Spelt, setting


class DecoderSettings(Settings):
    method: Annotated[Method, Spelt] = setting("allrad", "How the decoding matrix is designed")
    weights: Annotated[Weights, Spelt] = setting("max-re", "Weights of the orders")
    dual_band: bool = setting(True, "Use basic weights below the crossover")
    crossover: Number = setting(500.0, "Between the two bands", 50, 3000, "Hz")
