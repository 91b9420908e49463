import pytest

from esfera.dsp.errors import EsferaError
from esfera.files.folders import Folders


@pytest.mark.parametrize("path", [r"\\host\share\a.wav", "//host/a.wav", r"\??\UNC\host\a.wav"])
def test_a_remote_command_may_not_name_a_network_path(tmp_path, path):
    with pytest.raises(EsferaError, match="network path"):
        Folders(tmp_path, (tmp_path,)).resolve(path)
