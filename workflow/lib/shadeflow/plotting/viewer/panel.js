// The controls of every viewer: the light, the color mode, and the legend.

const $ = (id) => document.getElementById(id);
const formatNumber = (value, count = 4) => String(Number(value.toPrecision(count)));

function createElement(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

function getLight() {
  const [slant, tilt] = ["slant", "tilt"].map((id) => ($(id).valueAsNumber * Math.PI) / 180);
  return [Math.sin(slant) * Math.cos(tilt), Math.sin(slant) * Math.sin(tilt), Math.cos(slant)];
}

function showLight() {
  for (const id of ["slant", "tilt"]) $(id).nextElementSibling.value = `${$(id).value}°`;
}

// A legend has `classes` of [label, color], a bar of `stops` over a `range`, or both.
// `isClipped` tells for each end of the range whether any value exceeds it.
function showLegend({ classes = [], stops, range, isClipped = [false, false], note }) {
  const createSwatch = ([label, color]) =>
    createElement("div", {}, createElement("i", { className: "swatch", style: `background: ${color}` }), label);
  const children = [];
  if (range) {
    const [low, middle, high] = [range[0], (range[0] + range[1]) / 2, range[1]].map((tick) => formatNumber(tick, 3));
    const ticks = [isClipped[0] ? `≤ ${low}` : low, middle, isClipped[1] ? `≥ ${high}` : high];
    children.push(
      createElement("div", { className: "bar", style: `background: linear-gradient(90deg, ${stops})` }),
      createElement("div", { className: "ticks" }, ...ticks.map((tick) => createElement("span", {}, tick))),
    );
  }
  if (note) children.push(createElement("p", { className: "note" }, note));
  $("legend").replaceChildren(...children, ...classes.map(createSwatch));
}
