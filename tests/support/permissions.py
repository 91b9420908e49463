"""File permissions that bind a child process even where the tests run as root."""

import ctypes
import os
import sys


def obey_permissions():
    """Pass as `preexec_fn`."""
    if sys.platform == "linux" and os.geteuid() == 0:
        drop_capability, override_permissions = 24, 1
        assert ctypes.CDLL(None).prctl(drop_capability, override_permissions, 0, 0, 0) == 0
