// The page's data, and its mesh, which is normalized to the unit ball.

const data = JSON.parse(document.getElementById("data").textContent);

function decodeBlob(text) {
  const bytes = atob(text);
  return new Blob([new Uint8Array(bytes.length).map((_, n) => bytes.charCodeAt(n))]);
}

// The inverse of `encode_array` in page.py.
async function decodeArray({ rowCount, scale, text }, Type = Float32Array) {
  const stream = decodeBlob(text).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const count = bytes.length / 4;
  const words = new Int32Array(count);
  for (let n = 0, word = 0; n < count; n++) {
    const code = bytes[n] | (bytes[count + n] << 8) | (bytes[2 * count + n] << 16) | (bytes[3 * count + n] << 24);
    word = (word + ((code >>> 1) ^ -(code & 1))) | 0;
    words[(n % rowCount) * (count / rowCount) + Math.floor(n / rowCount)] = word;
  }
  return scale ? new Type(words).map((word) => word / scale) : new Type(words.buffer);
}

const positions = await decodeArray(data.positions);
const vertexCount = positions.length / 3;
const faces = await decodeArray(data.faces, Uint32Array);
const getPosition = (v) => [...positions.subarray(3 * v, 3 * v + 3)];

// Intersect the view ray through `point` with the mesh. Return the nearest hit's `height` along
// `toward` and the closest `vertex` of its face, or null if the ray misses.
function intersectMesh(point, { right, up, toward }) {
  const [x, y, z] = [right, up, toward].map(([a, b, c]) => {
    const coordinates = new Float64Array(vertexCount);
    const origin = dot(point, [a, b, c]);
    for (let v = 0; v < vertexCount; v++) {
      coordinates[v] = a * positions[3 * v] + b * positions[3 * v + 1] + c * positions[3 * v + 2] - origin;
    }
    return coordinates;
  });
  let hit = null;
  for (let n = 0; n < faces.length; n += 3) {
    const a = faces[n], b = faces[n + 1], c = faces[n + 2];
    const areaA = x[b] * y[c] - y[b] * x[c], areaB = x[c] * y[a] - y[c] * x[a], areaC = x[a] * y[b] - y[a] * x[b];
    const area = areaA + areaB + areaC;
    // The tolerance keeps a ray through a shared edge from missing both faces.
    if (!area || Math.min(areaA / area, areaB / area, areaC / area) < -1e-6) continue;
    const height = (areaA * z[a] + areaB * z[b] + areaC * z[c]) / area;
    if (hit && height <= hit.height) continue;
    const [vertex] = [a, b, c].sort((p, q) => Math.hypot(x[p], y[p]) - Math.hypot(x[q], y[q]));
    hit = { height, vertex };
  }
  return hit;
}
