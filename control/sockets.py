"""Opening sockets so that they behave alike on Linux, macOS and Windows."""

from __future__ import annotations

import contextlib
import errno
import ipaddress
import socket
import sys

from ..dsp.errors import EsferaError


def ip_address(text: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address:
    """An IPv6 socket reports an IPv4 sender as ::ffff:192.168.1.20, which this undoes."""
    address = ipaddress.ip_address(text)
    return getattr(address, "ipv4_mapped", None) or address


def new_socket(kind: socket.SocketKind, address: str) -> socket.socket:
    """Of the address's family. A name stands for IPv4."""
    opened = socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET, kind)
    with contextlib.suppress(OSError):  # each option is granted as far as the system allows
        if opened.family == socket.AF_INET6:  # or on Windows, :: would leave IPv4 out
            opened.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
        if kind == socket.SOCK_DGRAM:
            # macOS sends no datagram that is larger than this buffer, which starts at 9216 bytes.
            opened.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1 << 18)
            for size in (1 << 18, 1 << 20, 1 << 22):
                opened.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, size)
    return opened


def bind(kind: socket.SocketKind, address: str, port: int, option: str) -> socket.socket:
    """`option` is the flag that sets the port."""
    with contextlib.ExitStack() as on_failure:
        try:
            opened = on_failure.enter_context(new_socket(kind, address))
            _claim(opened)
            opened.bind((address, port))
            if kind == socket.SOCK_STREAM:
                opened.listen()
        except (OSError, UnicodeError, TypeError) as error:
            if getattr(error, "errno", None) == errno.EADDRINUSE:
                raise EsferaError(
                    f"port {port} is in use, perhaps by another Esfera. Stop that program, or "
                    f"choose another port with {option}."
                ) from None
            raise EsferaError(
                f"cannot listen on {address}, port {port} ({getattr(error, 'strerror', error)}). "
                f"Give --listen an address of this machine, or {option} another port above 1023."
            ) from None
        on_failure.pop_all()
    return opened


def _claim(opened: socket.socket) -> None:
    """A restarted server gets its port back at once, and a second server does not get it."""
    if sys.platform == "win32":  # where SO_REUSEADDR would share the port
        if opened.type == socket.SOCK_DGRAM:
            opened.setsockopt(socket.SOL_SOCKET, socket.SO_EXCLUSIVEADDRUSE, 1)
    elif opened.type == socket.SOCK_STREAM:
        opened.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
