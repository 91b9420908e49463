"""The settings of rendering to headphones."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from ...dsp.settings import Number, Settings, Spelt, setting
from ...files.folders import FilePath, NameOrPath
from ...layouts.layout import MOST_OUTPUTS

BinauralRoute = Literal["auto", "direct", "ambisonic", "virtual"]
_Output = Annotated[int, Field(ge=1, le=MOST_OUTPUTS)]


def _listed(value: Any) -> Any:
    return value.replace(",", " ").split() if isinstance(value, str) else value


def _distinct(outputs: tuple[int, int]) -> tuple[int, int]:
    if outputs[0] == outputs[1]:
        raise ValueError(f"both ears are on output {outputs[0]}; give each its own")
    return outputs


_Pair = Annotated[tuple[_Output, _Output], BeforeValidator(_listed), AfterValidator(_distinct)]


class BinauralSettings(Settings):
    hrtf: FilePath | None = setting(None, "A SOFA file. By default the Neumann KU100")
    route: Annotated[BinauralRoute, Spelt] = setting(
        "auto", "An HRTF for each direction, everything through MagLS, or virtual loudspeakers"
    )
    outputs: _Pair | None = setting(
        None, "The outputs of the left and right ear, such as 25,26 beside a sphere"
    )
    layout: NameOrPath | None = setting(
        None, "Of the virtual loudspeakers. By default a room file's own, the scene's, or jaulab"
    )
    distance: Number | None = setting(
        None, "Picks among a file's distances. By default the farthest full set", 0.01, 100, "m"
    )
    diffuse_field: bool = setting(False, "Remove the colour that all directions have in common")
    equaliser: FilePath | None = setting(
        None, "For the headphones: a filter as an audio file, or their measurement as SOFA"
    )
