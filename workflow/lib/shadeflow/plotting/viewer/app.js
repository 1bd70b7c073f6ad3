// Connects the camera, the renderer and the controls, and draws a frame after each change.

const NO_WEBGL =
  "This browser offers no WebGL 2, so the model cannot be drawn. " +
  "Turn on hardware acceleration in its settings, or open the page in another browser.";
const WEBGL_LOST = "The browser has released this page's graphics memory. Reload the page if the model does not return.";

const plot = $("plot");
const camera = new Camera(plot);
const app = { renderer: null, draw: null, isFramePending: false };

function drawFrame() {
  app.isFramePending = false;
  showLight();
  if (app.renderer) {
    app.renderer.clear(camera);
    app.renderer.setUniforms({ light: getLight() });
    app.draw(app.renderer);
  }
  plot.ariaBusy = "false";
}

// Pointer events arrive faster than frames can be drawn, so changes are batched per frame.
function requestFrame() {
  if (app.isFramePending) return;
  app.isFramePending = true;
  plot.ariaBusy = "true";
  requestAnimationFrame(drawFrame);
}

function bindControl(id, type, handler = () => {}) {
  $(id).addEventListener(type, (event) => {
    handler(event.target);
    requestFrame();
  });
}

function hasGpu() {
  const gl = document.createElement("canvas").getContext("webgl2");
  const debugInfo = gl?.getExtension("WEBGL_debug_renderer_info");
  return !debugInfo || !/SwiftShader|llvmpipe|Basic Render/.test(gl.getParameter(debugInfo.UNMASKED_RENDERER_WEBGL));
}

function createRenderer() {
  // Without a GPU, antialiasing would take more than half of each frame.
  const gl = $("canvas").getContext("webgl2", { antialias: hasGpu() });
  app.renderer = gl && new Renderer(gl, data.shader);
  $("canvas").hidden = !gl;
  $("message").textContent = gl ? "" : NO_WEBGL;
}

function handleContextLoss(event) {
  event.preventDefault(); // This requests a restoration of the context.
  app.renderer = null;
  $("canvas").hidden = true;
  $("message").textContent = WEBGL_LOST;
}

// `draw` receives the renderer for each frame, and `onClick` the position of each click.
function startViewer(modes, draw, onClick = () => {}) {
  $("mode").append(...Object.entries(modes).map(([value, { name }]) => new Option(name, value)));
  app.draw = draw;
  createRenderer();
  $("canvas").addEventListener("webglcontextlost", handleContextLoss);
  bindControl("canvas", "webglcontextrestored", createRenderer);
  bindControl("reset", "click", () => camera.reset());
  bindPointerEvents(camera, requestFrame, onClick);
  bindKeyEvents(camera, requestFrame, onClick);
  bindFocusReturn(plot, document.querySelector("aside"));
  // The observer also draws the first frame.
  new ResizeObserver(drawFrame).observe(plot);
  plot.focus({ preventScroll: true });
}
