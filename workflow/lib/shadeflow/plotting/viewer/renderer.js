// Draws the mesh with WebGL 2 and a viewer's fragment shader.

// `surface` is a per-vertex attribute, which the fragment shader receives as `vertexData`.
const VERTEX_SHADER = `#version 300 es
uniform mat4 camera;
in vec3 position;
in vec4 surface;
centroid out vec4 vertexData;
void main() {
  vertexData = surface;
  gl_Position = camera * vec4(position, 1);
}`;

// The start of every fragment shader. `sampleRamp` is the legend's three-color scale.
const FRAGMENT_PREAMBLE = `#version 300 es
precision highp float;
uniform vec3 light, low, middle, high;
centroid in vec4 vertexData;
out vec4 pixel;
vec3 sampleRamp(float fraction) {
  float t = 2.0 * clamp(fraction, 0.0, 1.0);
  return t < 1.0 ? mix(low, middle, t) : mix(middle, high, t - 1.0);
}
`;

const parseColor = (color) => [1, 3, 5].map((n) => parseInt(color.slice(n, n + 2), 16) / 255);

function getRampUniforms(stops) {
  const [low, high] = [stops[0], stops.at(-1)].map(parseColor);
  return { low, middle: stops.length === 3 ? parseColor(stops[1]) : mix(low, 0.5, high, 0.5), high };
}

class Renderer {
  constructor(gl, fragmentShader) {
    this.gl = gl;
    this.program = gl.createProgram();
    this.textures = new Map();
    this.#compileShader(gl.VERTEX_SHADER, VERTEX_SHADER);
    this.#compileShader(gl.FRAGMENT_SHADER, FRAGMENT_PREAMBLE + fragmentShader);
    gl.linkProgram(this.program);
    gl.useProgram(this.program);
    gl.enable(gl.DEPTH_TEST);
    gl.blendFuncSeparate(gl.CONSTANT_ALPHA, gl.ONE_MINUS_CONSTANT_ALPHA, gl.ZERO, gl.ONE);
    gl.clearColor(1, 1, 1, 1);
    gl.bindBuffer(gl.ELEMENT_ARRAY_BUFFER, gl.createBuffer());
    gl.bufferData(gl.ELEMENT_ARRAY_BUFFER, faces, gl.STATIC_DRAW);
    this.#setAttribute("position", positions, 3);
  }

  #compileShader(type, source) {
    const { gl } = this;
    const shader = gl.createShader(type);
    gl.shaderSource(shader, source);
    gl.compileShader(shader);
    if (!gl.getShaderParameter(shader, gl.COMPILE_STATUS)) throw new Error(gl.getShaderInfoLog(shader));
    gl.attachShader(this.program, shader);
  }

  #setAttribute(name, values, size) {
    const { gl } = this;
    const location = gl.getAttribLocation(this.program, name);
    gl.bindBuffer(gl.ARRAY_BUFFER, gl.getVertexAttrib(location, gl.VERTEX_ATTRIB_ARRAY_BUFFER_BINDING) ?? gl.createBuffer());
    gl.bufferData(gl.ARRAY_BUFFER, values, gl.STATIC_DRAW);
    gl.enableVertexAttribArray(location);
    gl.vertexAttribPointer(location, size, gl.FLOAT, false, 0, 0);
  }

  // Set the per-vertex attribute to `size` components each. Unchanged `values` are not uploaded.
  setSurface(values, size) {
    if (values !== this.surface) this.#setAttribute("surface", (this.surface = values), size);
  }

  // Bind `image` to the sampler `name`.
  setTexture(name, image) {
    const { gl, textures } = this;
    if (!textures.has(image)) {
      gl.activeTexture(gl.TEXTURE0 + textures.size);
      textures.set(image, textures.size);
      gl.bindTexture(gl.TEXTURE_2D, gl.createTexture());
      gl.texImage2D(gl.TEXTURE_2D, 0, gl.RGBA, gl.RGBA, gl.UNSIGNED_BYTE, image);
      gl.generateMipmap(gl.TEXTURE_2D);
      gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_MIN_FILTER, gl.LINEAR_MIPMAP_NEAREST);
      for (const wrap of [gl.TEXTURE_WRAP_S, gl.TEXTURE_WRAP_T]) gl.texParameteri(gl.TEXTURE_2D, wrap, gl.CLAMP_TO_EDGE);
    }
    gl.uniform1i(gl.getUniformLocation(this.program, name), textures.get(image));
  }

  // Set uniforms, each of which is a boolean, a number or a 3-vector.
  setUniforms(uniforms) {
    for (const [name, value] of Object.entries(uniforms)) {
      const location = this.gl.getUniformLocation(this.program, name);
      if (Array.isArray(value)) this.gl.uniform3fv(location, value);
      else this.gl.uniform1f(location, Number(value));
    }
  }

  clear(camera) {
    const { gl } = this;
    const [width, height] = [gl.canvas.clientWidth, gl.canvas.clientHeight].map((length) => Math.round(length * devicePixelRatio));
    if (gl.canvas.width !== width || gl.canvas.height !== height) Object.assign(gl.canvas, { width, height });
    gl.viewport(0, 0, gl.drawingBufferWidth, gl.drawingBufferHeight);
    gl.clear(gl.COLOR_BUFFER_BIT | gl.DEPTH_BUFFER_BIT);
    gl.uniformMatrix4fv(gl.getUniformLocation(this.program, "camera"), false, camera.matrix);
  }

  // Draw the faces from `first` up to `end`.
  draw(first = 0, end = faces.length / 3, opacity = 1) {
    const { gl } = this;
    if (opacity <= 0) return;
    if (opacity < 1) gl.enable(gl.BLEND);
    gl.blendColor(0, 0, 0, opacity);
    gl.drawElements(gl.TRIANGLES, 3 * (end - first), gl.UNSIGNED_INT, 3 * first * faces.BYTES_PER_ELEMENT);
    gl.disable(gl.BLEND);
  }
}
