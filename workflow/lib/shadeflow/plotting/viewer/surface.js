// The surface viewer's color modes and controls.

// The walls at depth discontinuities fade out between these view angles, in degrees. The initial
// view then has no cracks, and an oblique view shows no surface that the image does not.
const [FADE_START_DEG, FADE_END_DEG] = [12, 24];

// Textures hold data, so the browser must not convert their color space.
const decodeImage = (text) => createImageBitmap(decodeBlob(text), { colorSpaceConversion: "none" });
const images = {};
for (const [name, text] of Object.entries(data.textures)) images[name] = await decodeImage(text);

const ALL_MODES = {
  shading: {
    name: "Relit shape",
    isLit: true,
    note: "The normals as a matte gray surface, under the light below.",
  },
  relit: {
    name: "Relit in color",
    image: "albedo",
    isLit: true,
    note: "The normals as a matte surface of the object's albedo, under the light below.",
  },
  photograph: {
    name: "Photograph",
    image: "photograph",
    note: "The image, mapped onto the surface.",
  },
  albedo: {
    name: "Albedo",
    image: "albedo",
    note: "The surface's color, with the shading removed.",
  },
  normals: {
    name: "Normals",
    image: "normals",
    note: "Red is x, to the right. Green is y, up. Blue is z, toward the camera.",
  },
  error: {
    name: "Expected error",
    image: "error",
    range: [0, data.maxErrorDeg],
    isClipped: [false, true],
    stops: ["#2c5aa0", "#e8e2c8", "#c0392b"],
    note: "The expected error of each normal, in degrees. Blue is low.",
  },
};
const MODES = Object.fromEntries(Object.entries(ALL_MODES).filter(([, { image }]) => !image || images[image]));
const textureCoordinates = await decodeArray(data.textureCoordinates);
const getMode = () => MODES[$("mode").value];

function draw(renderer) {
  const { image, isLit = false, stops } = getMode();
  renderer.setSurface(textureCoordinates, 2);
  renderer.setTexture("mask", images.mask);
  renderer.setTexture("normals", images.normals);
  if (image) renderer.setTexture("image", images[image]);
  renderer.setUniforms({ isLit, hasImage: Boolean(image), isScale: Boolean(stops), ...(stops && getRampUniforms(stops)) });
  const [faceCount, angleDeg] = [faces.length / 3, (Math.acos(clamp(camera.toward[2], -1, 1)) * 180) / Math.PI];
  renderer.draw(0, faceCount - data.wallCount);
  renderer.draw(faceCount - data.wallCount, faceCount, (FADE_END_DEG - angleDeg) / (FADE_END_DEG - FADE_START_DEG));
}

// Changing the light switches to a lit mode, since it would otherwise have no visible effect.
function selectLitMode() {
  if (getMode().isLit) return;
  $("mode").value = MODES.relit && ["albedo", "photograph"].includes($("mode").value) ? "relit" : "shading";
  showLegend(getMode());
}

startViewer(MODES, draw);
showLegend(getMode());
bindControl("mode", "change", () => showLegend(getMode()));
for (const id of ["slant", "tilt"]) bindControl(id, "input", selectLitMode);
if ($("reset-light")) {
  bindControl("reset-light", "click", () => {
    for (const id of ["slant", "tilt"]) $(id).value = $(id).defaultValue;
    selectLitMode();
  });
}
