"""A running `esfera serve`, and an OSC client for it that is built on python-osc alone."""

import contextlib
import http.client
import io
import re
import signal
import socket
import subprocess
import tempfile
import time
from urllib.parse import urlsplit

from pythonosc.osc_message import OscMessage
from pythonosc.osc_message_builder import OscMessageBuilder

from esfera.control.cli import build_app

from . import ESFERA


def message(address, *args):
    builder = OscMessageBuilder(address)
    for arg in args:
        builder.add_arg(arg)
    return builder.build().dgram


def bundle(*packets, at=None):
    tag = 1 if at is None else round((at + 2_208_988_800) * 2**32)
    return b"#bundle\0" + tag.to_bytes(8) + b"".join(len(p).to_bytes(4) + p for p in packets)


def free_port(kind=socket.SOCK_DGRAM):
    with socket.socket(socket.AF_INET, kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def eventually(condition, seconds=20):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return result


def pink_at(osc, azimuth, elevation):
    osc.send("/source/1/signal", "pink")
    osc.set("/source/1/aed", azimuth, elevation, 1)


def http_status(port, path="/status/load", method="GET", **headers):
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=20)) as link:
        link.request(method, path, headers={k.replace("_", "-"): v for k, v in headers.items()})
        return link.getresponse().status


def run_send(port, *args):
    """What `esfera send` prints, run in this process."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        build_app()(["send", *map(str, args), "--osc-port", str(port)], standalone_mode=False)
    return printed.getvalue()


class Client:
    def __init__(self, port, own_port=0):
        self.port, self.errors = port, []
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 21)
        self.socket.bind(("127.0.0.1", own_port))
        self.socket.settimeout(120)  # a change may have to compile

    def raw(self, packet):
        self.socket.sendto(packet, ("127.0.0.1", self.port))

    def send(self, address, *args):
        self.raw(message(address, *args))

    def receive(self):
        answer = OscMessage(self.socket.recv(65536))
        if answer.address == "/error":
            self.errors.append(tuple(answer.params))
        return answer.address, answer.params

    def until(self, address):
        """All that arrives up to and with this address."""
        arrived = [self.receive()]
        while arrived[-1][0] != address:
            arrived.append(self.receive())
        return arrived

    def sync(self):
        self.send("/sync", 1)
        return self.until("/synced")[:-1]

    def get(self, address):
        self.send(address)
        values = self.until(address)[-1][1]
        return values[0] if len(values) == 1 else values

    def set(self, address, *args):
        """Waits until it has taken effect."""
        assert self.refusal(message(address, *args)) is None

    def refusal(self, packet):
        """The text of the error that a packet earns, or None. A fault's report may cross it."""
        self.errors.clear()
        self.raw(packet)
        self.sync()
        return next((text for address, text in self.errors if address != "/status"), None)

    def loudest(self, outputs=24):
        """The output that is loudest, once the meter's window holds only what plays now."""
        self.sync()
        start = self.get("/status/position")
        eventually(lambda: self.get("/status/position") > start + 0.42)
        return max(range(1, outputs + 1), key=lambda n: self.get(f"/meter/{n}/momentary"))


class Server:
    def __init__(self, *args, command=ESFERA, device="null", **options):
        self._errors = tempfile.TemporaryFile("a+")  # noqa: SIM115
        defaults = ["--osc-port", 0, "--http-port", 0, *(["--device", device] if device else [])]
        self.process = subprocess.Popen(
            [*command, "serve", *map(str, [*defaults, *args])],
            stdout=subprocess.PIPE,
            stderr=self._errors,
            text=True,
            **options,
        )
        self.ready = self.process.stdout.readline()
        assert self.ready.startswith("ready"), self.log
        self.port = int(re.search(r"OSC on port (\d+)", self.ready)[1])
        self.url = self.ready.split()[-1]
        self.http_port = urlsplit(self.url).port
        self.osc = Client(self.port)

    @property
    def log(self):
        self._errors.seek(0)
        return self._errors.read()

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(20)

    def __enter__(self):
        return self

    def __exit__(self, kind, *exception):
        try:
            if self.process.poll() is None and kind is None:
                assert self.stop() == 0, self.log
            assert "Traceback" not in self.log, self.log
        finally:
            self.process.kill()
            self.process.communicate()
