import pytest
import yaml

from esfera.layouts.loading import load_layout


@pytest.fixture
def ring(tmp_path):
    """Writes a layout with these channels, and gives its path as text and the layout."""

    def make(*channels):
        speakers = [
            {"channel": c, "azimuth": 360 * n / len(channels), "elevation": 25 * (n % 3 - 1)}
            for n, c in enumerate(channels)
        ]
        path = tmp_path / f"ring{len(channels)}.yaml"
        path.write_text(yaml.safe_dump({"version": 1, "speakers": speakers}))
        return str(path), load_layout(path)

    return make
