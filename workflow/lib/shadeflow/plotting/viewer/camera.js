// An orthographic camera, which holds the view for both drawing and picking.
// A screen position is [x, y] in CSS pixels from the element's center, with y up.

const MARGIN = 1.05;
const [MIN_ZOOM, PIVOT_ZOOM, MAX_ZOOM] = [0.1, 1.5, 500];

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const mix = (a, s, b, t) => a.map((value, n) => s * value + t * b[n]);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

class Camera {
  constructor(element) {
    this.element = element;
    this.reset();
  }

  reset() {
    Object.assign(this, { right: [1, 0, 0], up: [0, 1, 0], toward: [0, 0, 1], center: [0, 0, 0], zoom: 1 });
  }

  get size() {
    return Math.max(Math.min(this.element.clientWidth, this.element.clientHeight), 1);
  }

  // Pixels per unit. It is proportional to the element's size, so the model always fits.
  get scale() {
    return (this.zoom * this.size) / (2 * MARGIN);
  }

  projectPoint(point) {
    const offset = mix(point, this.scale, this.center, -this.scale);
    return [dot(offset, this.right), dot(offset, this.up)];
  }

  unprojectPoint([x, y]) {
    return mix(this.center, 1, mix(this.right, x, this.up, y), 1 / this.scale);
  }

  // Translate the model by [x, y] pixels.
  pan([x, y]) {
    this.center = this.unprojectPoint([-x, -y]);
  }

  // Zoom by `factor`, keeping the point at `position` fixed.
  zoomAt(position, factor) {
    const point = this.unprojectPoint(position);
    this.zoom = clamp(this.zoom * factor, MIN_ZOOM, MAX_ZOOM);
    this.pan(mix(position, 1, this.projectPoint(point), -1));
  }

  // Rotate the model's front to the right by `yaw` and up by `pitch`, in radians.
  rotate([yaw, pitch]) {
    const angle = Math.hypot(yaw, pitch);
    if (!angle) return;
    const direction = mix(this.right, yaw / angle, this.up, pitch / angle);
    const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
    const delta = mix(direction, cos - 1, this.toward, sin);
    this.right = mix(this.right, 1, delta, yaw / angle);
    this.up = mix(this.up, 1, delta, pitch / angle);
    this.toward = mix(this.toward, cos, direction, -sin);
  }

  // When zoomed in, pivot about the surface at the view's center, so that it stays in view.
  choosePivot() {
    const height = this.zoom > PIVOT_ZOOM ? intersectMesh(this.center, this)?.height : -dot(this.center, this.toward);
    this.center = mix(this.center, 1, this.toward, height ?? 0);
  }

  // The column-major matrix from mesh coordinates to clip space.
  get matrix() {
    const { clientWidth, clientHeight } = this.element;
    const [x, y] = [clientWidth, clientHeight].map((length) => (2 * this.scale) / length);
    const column = (n) => [x * this.right[n], y * this.up[n], -this.toward[n] / MARGIN, 0];
    return [...[0, 1, 2].flatMap(column), -x * dot(this.center, this.right), -y * dot(this.center, this.up), 0, 1];
  }
}
