"""Debian's Firefox, driven over WebDriver BiDi. Playwright needs commands that it lacks."""

import json
import re
import subprocess
from contextlib import contextmanager

from websockets.sync.client import connect

OFFLINE = 'user_pref("network.dns.disabled", true);'
SETTLE = "new Promise((r) => requestAnimationFrame(() => setTimeout(r)))"


class Firefox:
    def __init__(self, socket):
        self.socket, self.logged = socket, []
        self.send("session.new", capabilities={})
        self.send("session.subscribe", events=["log.entryAdded"])
        self.context = self.send("browsingContext.create", type="tab")["context"]

    def send(self, method, **params):
        self.socket.send(json.dumps({"id": 0, "method": method, "params": params}))
        while (message := json.loads(self.socket.recv(60)))["type"] == "event":
            self.logged.append(message["params"]["text"])
        assert message["type"] == "success", message
        return message["result"]

    def visit(self, path, width):
        viewport = {"width": width, "height": 760}
        self.send("browsingContext.setViewport", context=self.context, viewport=viewport)
        self.send(
            "browsingContext.navigate", context=self.context, url=path.as_uri(), wait="complete"
        )

    def evaluate(self, expression):
        """Once the page has been drawn."""
        text = f"{SETTLE}.then(() => JSON.stringify(({expression}) ?? null))"
        target = {"context": self.context}
        answer = self.send("script.evaluate", expression=text, target=target, awaitPromise=True)
        assert answer["type"] == "success", answer
        return json.loads(answer["result"]["value"])

    def text(self, selector):
        return self.evaluate(f"document.querySelector('{selector}').innerText")

    def tap(self, selector, across=0.5, down=0.5):
        element = f"document.querySelector('{selector}')"
        self.evaluate(f"{element}.scrollIntoView({{block: 'nearest'}})")
        box = self.evaluate(f"{element}.getBoundingClientRect()")
        x, y = box["x"] + across * box["width"], box["y"] + down * box["height"]
        steps = [{"type": "pointerMove", "x": int(x), "y": int(y)}]
        steps += [{"type": kind, "button": 0} for kind in ("pointerDown", "pointerUp")]
        finger = {"type": "pointer", "id": "finger", "parameters": {"pointerType": "touch"}}
        self.send(
            "input.performActions", context=self.context, actions=[finger | {"actions": steps}]
        )


@contextmanager
def running(program, profile):
    (profile / "user.js").write_text(OFFLINE)
    words = [
        program,
        "--headless",
        "--no-remote",
        "--remote-debugging-port=0",
        "--profile",
        profile,
    ]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as process:
        try:
            address = next(m[0] for line in process.stderr if (m := re.search(r"ws://\S+", line)))
            with connect(f"{address}/session", proxy=None, max_size=None) as socket:
                yield Firefox(socket)
        finally:
            process.terminate()
