// The curvature viewer's color modes, isophotes and controls.

const { limits, scales, colors } = data;
const [normals, k1, k2, third] = await Promise.all(["normals", "k1", "k2", "third"].map((name) => decodeArray(data[name])));
// The file's index of each drawn vertex, and its index in this page. Duplicates have one page index.
const [fileIndices, pageIndices] = await Promise.all(["fileIndices", "pageIndices"].map((name) => decodeArray(data[name], Uint32Array)));

const CURRENT_COLOR = "#10204f";
const PINNED_COLOR = "#ff9d00";
const LINE_WIDTH_PX = 1.5;
// At each scale below a limit, in pixels per unit, only every `stride`-th pinned isophote is drawn.
const PINNED_STYLES = [
  { maxScale: 150, stride: 4, widthPx: 1 },
  { maxScale: 600, stride: 2, widthPx: 1 },
  { maxScale: Infinity, stride: 1, widthPx: LINE_WIDTH_PX },
];
// This is so far below any scale that a whole face is marked if one corner has no value.
const NO_VALUE = -1e4;

const getNormal = (v) => normals.subarray(3 * v, 3 * v + 3);
const getThirdOrder = (v) => third.subarray(4 * v, 4 * v + 4);
const getGaussian = (v) => k1[v] * k2[v];
const getMean = (v) => (k1[v] + k2[v]) / 2;
const getThirdMagnitude = (v) => Math.max(...getThirdOrder(v).map(Math.abs));
const getCylindricity = (v) => 1 - Math.abs(k2[v] / k1[v]);

const createDivergingMode = (name, label, value, limit) => ({
  name,
  label,
  value,
  range: [-limit, limit],
  stops: [colors.negative, colors.neutral, colors.positive],
  note: "Per unit of length. Convex is positive.",
});

// The slope makes a sign boundary smooth within a face. The step skips the band drawn as zero.
const ZERO_BAND = 0.06;
const computeSoftSign = (value) =>
  Math.abs(value) <= limits.flat ? 0 : clamp(Math.sign(value) * 2 * ZERO_BAND + value / (500 * limits.flat), -1, 1);

// `label` names the row of the table that holds the colored value.
const MODES = {
  sign: {
    name: "Sign of Gaussian curvature",
    label: "Gaussian",
    value: (v) => computeSoftSign(getGaussian(v)),
    range: [-1, 1],
    stops: data.signClasses.map(([, color]) => color),
    classes: data.signClasses,
  },
  mean: createDivergingMode("Mean curvature", "Mean", getMean, scales.mean),
  k1: createDivergingMode("κ1, the stronger curvature", "κ1", (v) => k1[v], scales.k1),
  k2: createDivergingMode("κ2, the weaker curvature", "κ2", (v) => k2[v], scales.k2),
  cylindricity: {
    name: "Cylindricity",
    label: "Cylindricity",
    value: getCylindricity,
    range: [0, 1],
    stops: [colors.neutral, "#f3d9a4", "#b35806"],
    note: "1 − |κ2 / κ1|. At 1, isophotes keep their direction under every light.",
  },
  third: {
    name: "Third order",
    label: "Third order",
    value: getThirdMagnitude,
    range: [0, limits.third],
    stops: [colors.neutral, colors.green],
    note: "max(|f|, |g|, |h|, |i|), per squared unit of length.",
  },
  shading: {
    name: "Shading",
    label: "Shading",
    value: () => 0, // The shader computes it per pixel.
    range: [0, 1],
    stops: ["#000000", "#f5f5f5"],
    note: "½ + ½ ℓ·n. The light is fixed to the mesh, and its slant is measured from z.",
    isLit: true,
  },
};

const state = { surface: null, pinned: null, picked: null };
const getMode = () => MODES[$("mode").value];

// Compute the selected mode's vertex attribute, and show its legend.
function applyMode() {
  const { value, range, stops, classes, note } = getMode();
  const fractions = Float64Array.from(k1, (_, v) => (value(v) - range[0]) / (range[1] - range[0]));
  state.surface = new Float32Array(4 * vertexCount);
  fractions.forEach((fraction, v) => {
    state.surface.set(getNormal(v), 4 * v);
    state.surface[4 * v + 3] = Number.isNaN(fraction) ? NO_VALUE : clamp(fraction, 0, 1);
  });
  const missing = fractions.some(Number.isNaN) ? [["no value", colors.missing]] : [];
  if (classes) return showLegend({ classes: [...classes, ...missing] });
  const [belowCount, aboveCount] = [(fraction) => fraction < 0, (fraction) => fraction > 1].map((predicate) => fractions.filter(predicate).length);
  const clippingNote = belowCount + aboveCount ? ` ${formatNumber((100 * (belowCount + aboveCount)) / vertexCount, 2)}% of the vertices lie beyond the scale.` : "";
  showLegend({ range, stops, classes: missing, isClipped: [belowCount > 0, aboveCount > 0], note: note + clippingNote });
}

function draw(renderer) {
  const { stops, classes, isLit = false } = getMode();
  const pinnedStyle = PINNED_STYLES.find(({ maxScale }) => camera.scale < maxScale);
  renderer.setSurface(state.surface, 4);
  renderer.setUniforms({
    ...getRampUniforms(stops),
    isLit,
    hasClasses: Boolean(classes),
    zeroBand: ZERO_BAND,
    missing: parseColor(colors.missing),
    // The headlight is fixed to the camera, at its upper left.
    headlight: mix(mix(camera.right, -0.36, camera.up, 0.48), 1, camera.toward, 0.8),
    lineWidth: LINE_WIDTH_PX * devicePixelRatio,
    hasCurrent: $("isophotes").checked,
    currentColor: parseColor(CURRENT_COLOR),
    hasPinned: Boolean(state.pinned),
    pinnedLight: state.pinned ?? [0, 0, 0],
    pinnedWidth: pinnedStyle.widthPx * devicePixelRatio,
    pinnedStride: pinnedStyle.stride,
    pinnedColor: parseColor(PINNED_COLOR),
  });
  renderer.draw();
  showMarker(state.picked);
}

// The marker is hollow if its vertex is occluded.
function showMarker(v) {
  $("marker").hidden = v === null;
  if (v === null) return;
  const [x, y] = camera.projectPoint(getPosition(v));
  Object.assign($("marker").style, { left: `calc(50% + ${x}px)`, top: `calc(50% - ${y}px)` });
  $("marker").classList.toggle("occluded", intersectMesh(getPosition(v), camera)?.height > 1e-3);
}

function explainMissingVertex(input) {
  const number = Number(input);
  if (!Number.isInteger(number) || number < 0 || number >= data.fileVertexCount) return `The vertices run from 0 to ${data.fileVertexCount - 1}.`;
  return `Vertex ${number} is not among those drawn${data.isDecimated ? "" : ", because no face uses it"}.`;
}

function showValues() {
  const [v, input] = [state.picked, $("vertex").value];
  if (v === null) return $("values").replaceChildren(input && explainMissingVertex(input));
  const formatValue = (value) => (Number.isNaN(value) ? "no value" : formatNumber(value));
  const decimals = clamp(3 - Math.floor(Math.log10(data.radius)), 0, 20);
  const rows = {
    Position: mix(data.center, 1, getPosition(v), data.radius).map((coordinate) => coordinate.toFixed(decimals)).join(", "),
    κ1: formatValue(k1[v]),
    κ2: formatValue(k2[v]),
    Gaussian: formatValue(getGaussian(v)),
    Mean: formatValue(getMean(v)),
    Cylindricity: formatValue(getCylindricity(v)),
    "Third order": formatValue(getThirdMagnitude(v)),
    ...Object.fromEntries([..."fghi"].map((name, n) => [name, formatValue(getThirdOrder(v)[n])])),
    Shading: formatValue((1 + dot(getNormal(v), getLight())) / 2),
  };
  const createRow = ([name, value]) =>
    createElement("tr", { ariaCurrent: String(name === getMode().label) }, createElement("th", {}, name), createElement("td", {}, value));
  $("values").replaceChildren(...Object.entries(rows).map(createRow));
}

function pickVertex(v) {
  state.picked = v;
  showValues();
  $("picked").scrollIntoView({ block: "nearest" });
  requestFrame();
}

function pickAt(position) {
  const hit = intersectMesh(camera.unprojectPoint(position), camera);
  if (!hit) return;
  $("vertex").value = fileIndices[pageIndices.indexOf(hit.vertex)];
  pickVertex(hit.vertex);
}

const showIsophotes = () => ($("isophotes").checked = true);

startViewer(MODES, draw, pickAt);
applyMode();
$("current-key").style.background = CURRENT_COLOR;
$("pinned-key").style.background = PINNED_COLOR;
bindControl("mode", "change", () => {
  applyMode();
  showValues();
  if (getMode().isLit) showIsophotes();
});
for (const id of ["slant", "tilt"]) {
  bindControl(id, "input", () => {
    // Without isophotes, the light would have no visible effect in an unlit mode.
    if (!getMode().isLit) showIsophotes();
    showValues();
  });
}
bindControl("isophotes", "change");
bindControl("pinned", "change", ({ checked }) => (state.pinned = checked ? getLight() : null));
bindControl("vertex", "input", ({ valueAsNumber }) => pickVertex(pageIndices[fileIndices.indexOf(valueAsNumber)] ?? null));
