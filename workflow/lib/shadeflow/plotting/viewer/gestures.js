// Mouse, touch and keyboard control of the camera.

const MAX_CLICK_DISTANCE_PX = 6; // a pointer that moves farther rotates the model
const WHEEL_ZOOM = 0.002; // per pixel scrolled, as a logarithm
const PINCH_ZOOM = 0.01; // for a trackpad pinch, which arrives as a wheel event with Ctrl
const WHEEL_UNITS = [1, 32, 400]; // pixels per unit of each `deltaMode`
const [KEY_ROTATION, KEY_PAN_PX, KEY_ZOOM] = [Math.PI / 12, 40, 1.2];
const ARROWS = { ArrowRight: [1, 0], ArrowLeft: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const ZOOM_KEYS = { "+": KEY_ZOOM, "=": KEY_ZOOM, "-": 1 / KEY_ZOOM };

const subtract = (a, b) => mix(a, 1, b, -1);
const distance = (a, b) => Math.hypot(...subtract(a, b));

function getEventPosition(element, { clientX, clientY }) {
  const { left, top, width, height } = element.getBoundingClientRect();
  return [clientX - left - width / 2, top + height / 2 - clientY];
}

// `onViewChange` is called after each change of the view, and `onClick` with a click's position.
function bindPointerEvents(camera, onViewChange, onClick) {
  const { element } = camera;
  const pointers = new Map();
  let action = null; // "click" until it has moved, then "rotate"; or "pan"

  element.addEventListener("pointerdown", (event) => {
    element.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, getEventPosition(element, event));
    // A pointer that remains after a pinch continues to pan, and does not rotate.
    action = pointers.size > 1 || event.button !== 0 || event.shiftKey || event.ctrlKey ? "pan" : "click";
  });

  element.addEventListener("pointermove", (event) => {
    const [from, to] = [pointers.get(event.pointerId), getEventPosition(element, event)];
    if (!from || (action === "click" && distance(from, to) <= MAX_CLICK_DISTANCE_PX)) return;
    if (action === "click") {
      action = "rotate";
      camera.choosePivot();
    }
    const other = [...pointers.values()].find((position) => position !== from);
    if (other) {
      camera.pan(mix(to, 0.5, from, -0.5));
      camera.zoomAt(mix(to, 0.5, other, 0.5), Math.max(distance(to, other), 1) / Math.max(distance(from, other), 1));
    } else if (action === "pan") {
      camera.pan(subtract(to, from));
    } else {
      camera.rotate(subtract(to, from).map((pixels) => (Math.PI * pixels) / camera.size));
    }
    pointers.set(event.pointerId, to);
    onViewChange();
  });

  element.addEventListener("pointerup", ({ pointerId }) => {
    if (action === "click" && pointers.has(pointerId)) onClick(pointers.get(pointerId));
    pointers.delete(pointerId);
  });
  element.addEventListener("pointercancel", ({ pointerId }) => pointers.delete(pointerId));
  element.addEventListener("contextmenu", (event) => event.preventDefault());

  const zoomByWheel = (event) => {
    event.preventDefault();
    const pixels = event.deltaY * WHEEL_UNITS[event.deltaMode];
    // With Ctrl held, a mouse wheel's step is far larger than a pinch's, so it is clamped.
    const logFactor = event.ctrlKey ? PINCH_ZOOM * clamp(pixels, -25, 25) : WHEEL_ZOOM * pixels;
    camera.zoomAt(getEventPosition(element, event), Math.exp(-logFactor));
    onViewChange();
  };
  element.addEventListener("wheel", zoomByWheel, { passive: false });
}

// Keys control the camera, unless the focused control handles them.
function bindKeyEvents(camera, onViewChange, onClick) {
  document.addEventListener("keydown", (event) => {
    const { key, target } = event;
    document.body.classList.add("has-keyboard");
    if (key === "Escape") return camera.element.focus();
    if (event.ctrlKey || event.metaKey || event.altKey || target.matches("select, [type=range], [type=number]")) return;
    if (key in ARROWS && event.shiftKey) {
      camera.pan(ARROWS[key].map((sign) => sign * KEY_PAN_PX));
    } else if (key in ARROWS) {
      camera.choosePivot();
      camera.rotate(ARROWS[key].map((sign) => sign * KEY_ROTATION));
    } else if (key in ZOOM_KEYS) {
      camera.zoomAt([0, 0], ZOOM_KEYS[key]);
    } else if (key === "0") {
      camera.reset();
    } else if (key === "Enter" && target === camera.element) {
      onClick([0, 0]);
    } else {
      return;
    }
    event.preventDefault();
    camera.element.focus();
    onViewChange();
  });
}

// Return the focus to the model after a pointer has used a control. A control that was reached by
// keyboard keeps the focus until Esc is pressed.
function bindFocusReturn(element, panel) {
  let byPointer = false;
  const restoreFocus = () => byPointer && element.focus();
  panel.addEventListener("pointerdown", () => (byPointer = true));
  panel.addEventListener("keydown", () => (byPointer = false));
  panel.addEventListener("change", ({ target }) => target.matches("[type=number]") || restoreFocus());
  panel.addEventListener("click", ({ target }) => target.matches("button, [type=range]") && restoreFocus());
}
