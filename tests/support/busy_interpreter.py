"""Prints the share of its blocks that a JACK stream delivers, idle and with Python busy."""

import json
import subprocess
import sys
import threading
import time

from esfera.control.osc.server import OscServer
from esfera.renderer.live import DeviceChoice, Live
from esfera.renderer.model.editing import with_settings
from esfera.renderer.model.scene import Scene
from esfera.renderer.portaudio import portaudio

BLOCK, SECONDS, PER_SECOND = 256, 6, 5200
STORM = f"""
import sys, time
from pythonosc.udp_client import SimpleUDPClient
client, start, sent = SimpleUDPClient("127.0.0.1", int(sys.argv[1])), time.monotonic(), 0
print(flush=True)
while (elapsed := time.monotonic() - start) < {SECONDS}:
    while sent < elapsed * {PER_SECOND}:
        client.send_message(f"/source/{{1 + sent % 16}}/azimuth", sent % 360 - 180.0)
        sent += 1
    time.sleep(0.002)
print(sent / elapsed)
"""


def delivered(count_blocks, seconds, busy):
    stop, document = threading.Event(), [{"a": list(range(99))}] * 5000

    def hold_the_lock():
        while busy and not stop.is_set():
            json.loads(json.dumps(document))

    thread = threading.Thread(target=hold_the_lock)
    start, before = time.monotonic(), count_blocks()
    thread.start()
    time.sleep(seconds)
    stop.set()
    thread.join()
    return (count_blocks() - before) / ((time.monotonic() - start) * 48_000 / BLOCK)


def main():
    found = {}
    scene = with_settings(Scene(), {f"source.{n}.signal": "pink" for n in range(1, 17)})
    with Live(scene, DeviceChoice("system", block=BLOCK)) as live:
        osc = OscServer(live, "127.0.0.1", 0)
        osc.start()
        time.sleep(0.5)
        found["idle"] = delivered(lambda: live.status.blocks, SECONDS, busy=False)
        with subprocess.Popen([sys.executable, "-c", STORM, str(osc.port)], stdout=-1) as storm:
            storm.stdout.readline()
            found["busy"] = delivered(lambda: live.status.blocks, SECONDS, busy=True)
            found["messages per second"] = float(storm.stdout.readline())
        osc.close()
    calls = []
    options = {"device": "system", "channels": 24, "blocksize": BLOCK}
    with portaudio().OutputStream(callback=lambda *_: calls.append(1), **options):
        found["python callback, busy"] = delivered(lambda: len(calls), 1.5, busy=True)
    print(json.dumps(found))


main()
