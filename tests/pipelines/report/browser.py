"""Drives headless Chromium through its DevTools pipe, with real keys, clicks and downloads."""

import itertools
import json
import os
import select
import subprocess
from contextlib import contextmanager
from pathlib import Path

HOSTILE = ["<script>document.title='run'</script>", '"><img src=x onerror=alert(1)>', "</title></svg>&amp;"]
_FLAGS = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
_FLAGS += " --disable-component-update --disable-sync --remote-debugging-pipe"
_PATIENCE = 120


@contextmanager
def started(program, profile):
    flags = [*_FLAGS.split(), f"--user-data-dir={profile}", *(["--no-sandbox"] if os.geteuid() == 0 else [])]
    command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", program, *flags]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as process:
        try:
            yield Browser(process)
        finally:
            process.terminate()


class Browser:
    def __init__(self, process):
        self._process, self._unread, self._numbers, self._session = process, b"", itertools.count(1), {}
        self.events = []
        target = self.call("Target.createTarget", url="about:blank")
        self._session = {"sessionId": self.call("Target.attachToTarget", **target, flatten=True)["sessionId"]}
        for domain in ("Page", "Runtime", "Log", "Network"):
            self.call(f"{domain}.enable")

    def call(self, method, **params):
        message = {"id": next(self._numbers), "method": method, "params": params} | self._session
        self._process.stdin.write(json.dumps(message).encode() + b"\0")
        reply = self._until(lambda reply: reply.get("id") == message["id"], len(self.events))
        assert "error" not in reply, reply
        return reply["result"]

    def _until(self, is_wanted, start):
        for place in itertools.count(start):
            while place >= len(self.events):
                assert select.select([self._process.stdout], [], [], _PATIENCE)[0], "Chromium does not answer"
                data = self._process.stdout.read(1 << 20)
                assert data, "Chromium has ended"
                *whole, self._unread = (self._unread + data).split(b"\0")
                self.events += map(json.loads, whole)
            if is_wanted(self.events[place]):
                return self.events[place]

    def seen(self, *methods):
        return [event["params"] for event in self.events if event.get("method") in methods]

    def open(self, path):
        self.events.clear()
        self.call("Page.navigate", url=Path(path).resolve().as_uri())
        self._until(lambda event: event.get("method") == "Page.loadEventFired", 0)

    def value(self, expression):
        found = self.call("Runtime.evaluate", expression=expression, returnByValue=True)
        assert "exceptionDetails" not in found, found
        return found["result"].get("value")

    def texts(self, selector):
        """The text of each element that the selector finds and the page shows."""
        found = f"[...document.querySelectorAll({json.dumps(selector)})]"
        return self.value(f"{found}.filter(each => each.checkVisibility()).map(each => each.textContent)")

    def press(self, key, **more):
        for kind in ("keyDown", "keyUp"):
            self.call("Input.dispatchKeyEvent", type=kind, key=key, **more)

    def click(self, selector):
        element = f"document.querySelector({json.dumps(selector)})"
        box = self.value(f"{element}.scrollIntoViewIfNeeded(), {element}.getBoundingClientRect().toJSON()")
        point = {"x": box["x"] + box["width"] / 2, "y": box["y"] + box["height"] / 2}
        for kind in ("mousePressed", "mouseReleased"):
            self.call("Input.dispatchMouseEvent", type=kind, button="left", clickCount=1, **point)

    def download(self, selector):
        """Clicks, and gives the name of the file that this saves in the working directory."""
        self.call("Browser.setDownloadBehavior", behavior="allow", downloadPath=os.getcwd(), eventsEnabled=True)
        start = len(self.events)
        self.click(selector)
        self._until(lambda event: event.get("params", {}).get("state") == "completed", start)
        return self.seen("Browser.downloadWillBegin")[-1]["suggestedFilename"]
