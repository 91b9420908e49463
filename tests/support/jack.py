"""A private JACK server with the dummy driver: a real multichannel device for PortAudio."""

import os
import subprocess

from . import program


class Jack:
    """Programs started with `environment` see it as the device "system"."""

    def __init__(self, outputs=24, inputs=2, rate=48_000, block=256):
        # JACK has room for few server names, and frees a killed server's only for the same name.
        name = f"esfera-test-{os.environ.get('PYTEST_XDIST_WORKER', os.getpid())}"
        self.environment = {**os.environ, "JACK_DEFAULT_SERVER": name, "JACK_NO_START_SERVER": "1"}
        driver = ["-d", "dummy", "-p", block, "-C", inputs, "-P", outputs]
        self._command, self._rate = [program("jackd"), "-n", name, *map(str, driver)], rate

    def start(self, rate=None):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        self.process = subprocess.Popen([*self._command, "-r", str(rate or self._rate)], **quiet)
        subprocess.run(["jack_wait", "-w", "-t", "20"], env=self.environment, check=True, **quiet)
        return self

    def ports(self):
        return subprocess.check_output(["jack_lsp"], env=self.environment, text=True)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        self.process.terminate()
        try:
            self.process.wait(10)
        except subprocess.TimeoutExpired:
            self.kill()

    def __enter__(self):
        return self.start()

    def __exit__(self, *exception):
        self.stop()
