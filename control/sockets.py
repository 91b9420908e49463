"""Opening the server's sockets, with an error that a user can act on."""

from __future__ import annotations

import errno
import ipaddress
import socket
import sys

from ..dsp.errors import EsferaError


def is_loopback(address: str) -> bool:
    return ipaddress.ip_address(address).is_loopback


def bind(kind: socket.SocketKind, address: str, port: int, option: str) -> socket.socket:
    """`option` is the flag that sets the port."""
    opened = socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET, kind)
    try:
        if kind == socket.SOCK_STREAM and sys.platform != "win32":
            opened.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # for a quick restart
        opened.bind((address, port))
        if kind == socket.SOCK_STREAM:
            opened.listen()
    except (OSError, UnicodeError, TypeError) as error:
        opened.close()
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            raise EsferaError(
                f"port {port} is in use, perhaps by another Esfera. Stop that program, or choose "
                f"another port with {option}."
            ) from None
        raise EsferaError(
            f"cannot listen on {address}, port {port} ({getattr(error, 'strerror', error)}). Give "
            f"--listen an address of this machine, and {option} a port above 1023."
        ) from None
    return opened
