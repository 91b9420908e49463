"""The decoder that a layout gets: designed for it, or taken from its file."""

from __future__ import annotations

from typing import Literal

import numpy as np

from ..dsp.decoders import (
    Decoder,
    Method,
    Weights,
    adopt_decoder,
    channel_weights,
    design_decoder,
    played_order,
)
from ..dsp.errors import EsferaError
from ..dsp.harmonics import channel_count
from .layout import Layout, StoredDecoder, directions_of, mesh_of

Choice = Literal[Method, "file"]


def check_decodable(layout: Layout, method: Choice) -> None:
    if method == "file" and not layout.decoder:
        raise EsferaError(
            f"the layout {layout.name} holds no decoder matrix. Choose another decoder than "
            "'file', such as allrad, or an IEM or AmbDec file that has one."
        )
    if method != "file" and layout.estimated:
        raise EsferaError(
            f"the layout {layout.name} is only a decoder matrix, without the loudspeaker positions "
            f"that {method} needs. Use --decoder file, or set decoder.method to file."
        )


def decoder_of(
    layout: Layout, order: int, method: Choice, weights: Weights, crossover_hz: float | None = None
) -> Decoder:
    """A file's decoder brings its own weights and bands."""
    check_decodable(layout, method)
    if method != "file":
        return design_decoder(mesh_of(layout), order, method, weights, crossover_hz)
    stored = layout.decoder
    assert stored
    low, high = np.array(stored.low_matrix or stored.matrix), np.array(stored.matrix)
    given = Decoder(low, high, stored.crossover if stored.low_matrix else None)
    return adopt_decoder(given, directions_of(layout), order, stored.weights)


def with_decoder(layout: Layout, order: int, method: Method, weights: Weights) -> Layout:
    """The layout with a newly designed matrix stored in it, for other programs to play."""
    matrix = decoder_of(layout, order, method, weights).high
    used = played_order(matrix)
    rows = np.round(matrix[:, : channel_count(used)] / channel_weights(weights, used), 9) + 0.0
    stored = StoredDecoder(matrix=rows.tolist(), weights=weights)
    return layout.model_copy(update={"decoder": stored})


def stored_order(layout: Layout) -> int:
    """Of the decoder in the layout's file, or 0 if there is none."""
    return played_order(np.array(layout.decoder.matrix)) if layout.decoder else 0
