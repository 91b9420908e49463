"""The grading scales of BS.1284-2 (section 5.1) and BS.1534-3 (section 5.4)."""

from __future__ import annotations

from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from ..dsp.settings import Number, Settings, Spelt
from .wording import Language, Words

_QUALITY = "Bad|Poor|Fair|Good|Excellent", "Mala|Insuficiente|Adecuada|Buena|Excelente"
_IMPAIRMENT = (
    "Very annoying|Annoying|Slightly annoying|Perceptible, but not annoying|Imperceptible",
    "Muy molesta|Molesta|Ligeramente molesta|Perceptible, pero no molesta|Imperceptible",
)
_COMPARISON = (
    "Much worse|Worse|Slightly worse|The same|Slightly better|Better|Much better",
    "Mucho peor|Peor|Ligeramente peor|Igual|Ligeramente mejor|Mejor|Mucho mejor",
)


class _Preset(NamedTuple):
    low: float
    high: float
    step: float
    labels: tuple[str, str] | None = None  # in English and Spanish, from the low end


_PRESETS = {
    "continuous": _Preset(0, 100, 1, _QUALITY),
    "quality": _Preset(1, 5, 0.1, _QUALITY),
    "impairment": _Preset(1, 5, 0.1, _IMPAIRMENT),
    "comparison": _Preset(-3, 3, 0.1, _COMPARISON),
    "continuous-comparison": _Preset(-60, 60, 1, _COMPARISON),
    "attribute": _Preset(0, 100, 1),
    "attribute-comparison": _Preset(-3, 3, 0.1),
}
ScaleName = Literal[
    "continuous",
    "quality",
    "impairment",
    "comparison",
    "continuous-comparison",
    "attribute",
    "attribute-comparison",
]
_Grade = Annotated[Number, Field(ge=-1000, le=1000)]


class Scale(Settings):
    """A named scale. What is left out comes from the standard."""

    name: Annotated[ScaleName, Spelt]
    low: _Grade | None = None
    high: _Grade | None = None
    step: Annotated[Number, Field(ge=0.001)] | None = None
    labels: Annotated[tuple[Words, ...], Field(max_length=11)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _name_alone(cls, data: Any) -> Any:
        return {"name": data} if isinstance(data, str) else data

    @model_validator(mode="after")
    def _usable(self) -> Self:
        low, high, step = self.span
        steps = (high - low) / step
        if steps < 1 or abs(steps - round(steps)) > 1e-6:
            raise ValueError(
                f"steps of {step:g} do not lead from {low:g} up to {high:g}; correct one of them"
            )
        if self.labels is None and not _PRESETS[self.name].labels:
            raise ValueError(
                f"name the scale's ends, as in {{name: {self.name}, labels: [narrow, wide]}}"
            )
        if self.labels and len(self.labels) == 1:
            raise ValueError("one label cannot span a scale; give one for each end")
        return self

    @property
    def span(self) -> tuple[float, float, float]:
        """The lowest grade, the highest, and the step."""
        preset = _PRESETS[self.name]
        low = preset.low if self.low is None else self.low
        return low, preset.high if self.high is None else self.high, self.step or preset.step

    @property
    def bipolar(self) -> bool:
        return self.name.endswith("comparison")

    def worded(self, language: Language) -> list[str]:
        standard = _PRESETS[self.name].labels
        if self.labels is None and standard:
            return standard[language == "es"].split("|")
        return list(self.labels or ())

    def names_intervals(self) -> bool:
        """Whether the labels stand between the marks, as on the continuous scales, or on them."""
        count = len(self.worded("en"))
        return count > 2 and (
            self.name == "continuous" or (self.name == "continuous-comparison" and count % 2 == 0)
        )

    def nearest(self, value: float) -> float:
        low, high, step = self.span
        return round(low + round((min(max(value, low), high) - low) / step) * step, 6)
