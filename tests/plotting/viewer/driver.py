"""Drive a viewer with input events and capture its output. Positions are (x, y) in pixels."""

import base64
import io

import numpy as np
from PIL import Image

from benchmarks.support.surfaces import make_torus_mesh
from shadeflow.mesh.mesh import Mesh

NAME = '</title></script><b>Tom & "Jerry"</b> {{ 1 + 1 }}'
TORUS = Mesh(*make_torus_mesh(60, 24))
# The model's area is 400 px square, and the torus's radius of 1 spans this many px.
UNIT = 200 / 1.05 / 1.4
CENTER, OUTER, INNER = (200, 200), (370, 200), (300, 200)
DEVICES = ("mouse", "touch", "keyboard")


class Viewer:
    def __init__(self, page):
        self.page, self.protocol = page, page.context.new_cdp_session(page)
        page.add_style_tag(content=".hint { opacity: 0 }")
        self.wait_until_idle()

    def wait_until_idle(self):
        self.page.wait_for_function(
            "document.getElementById('plot').ariaBusy === 'false'", timeout=120_000
        )

    def capture_image(self):
        """Return the model area's pixels, indexed by (x, y). The hints are transparent."""
        self.wait_until_idle()
        size = self.page.evaluate("[plot.clientWidth, plot.clientHeight]")
        # Playwright's screenshots take several more frames, and compress harder.
        response = self.protocol.send("Page.captureScreenshot", {"optimizeForSpeed": True})
        image = Image.open(io.BytesIO(base64.b64decode(response["data"]))).crop((0, 0, *size))
        return np.asarray(image.convert("RGB"), int).swapaxes(0, 1)

    def capture_mask(self):
        return (self.capture_image() < 255).any(axis=-1)

    def measure_bounds(self):
        """Return the model's left, top, right and bottom."""
        positions = np.argwhere(self.capture_mask())
        return np.concatenate([positions.min(axis=0), positions.max(axis=0) + 1])

    def read_values(self):
        cells = self.page.locator("#values tr > *").all_inner_texts()
        return dict(zip(cells[::2], cells[1::2], strict=True))

    def get_picked_index(self):
        return int(self.page.input_value("#vertex"))

    def press(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)

    def drag(self, start, end, button="left"):
        self.page.mouse.move(*start)
        self.page.mouse.down(button=button)
        self.page.mouse.move(*end, steps=2)
        self.page.mouse.up(button=button)

    def swipe(self, *fingers):
        """Move each finger from its start position to its end position."""
        for kind, fraction in (("touchStart", 0), ("touchMove", 0.5), ("touchMove", 1)):
            positions = [np.add(a, fraction * np.subtract(b, a)).tolist() for a, b in fingers]
            points = [{"x": x, "y": y, "id": n} for n, (x, y) in enumerate(positions)]
            self.protocol.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
        self.protocol.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})

    def rotate(self, device):
        """Rotate the model's front to the right by 45°."""
        if device == "mouse":
            self.drag((100, 200), CENTER)
        elif device == "touch":
            self.swipe([(100, 200), CENTER])
        else:
            self.press("Escape", *["ArrowRight"] * 3)

    def operate_control(self, device, control, key="Space"):
        """Activate `control` with `device`. The keyboard presses `key`."""
        if device == "keyboard":
            self.page.press(control, key)
        else:
            (self.page.click if device == "mouse" else self.page.tap)(control)

    def pick(self, device, position):
        """Pick by pointer, or pan `position` to the center in steps of 40 px and press Enter."""
        if device == "keyboard":
            dx, dy = np.subtract(CENTER, position) // 40
            self.press("Escape", *[f"Shift+Arrow{'Right' if dx > 0 else 'Left'}"] * abs(dx))
            self.press(*[f"Shift+Arrow{'Down' if dy > 0 else 'Up'}"] * abs(dy), "Enter")
        else:
            (self.page.mouse.click if device == "mouse" else self.page.touchscreen.tap)(*position)
