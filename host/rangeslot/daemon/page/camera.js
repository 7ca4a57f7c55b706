// Metres to pixels. It keeps every board in view until the user drags, pinches or zooms.

const LEAST_SPAN_M = 4;
const SCALES = [1e-4, 2000]; // pixels a metre

export class Camera {
  #pointers = new Map();
  #box = null;
  x = 0;
  y = 0;
  scale = 40;
  following = true;

  constructor(element, changed) {
    this.element = element;
    this.changed = changed;
    new ResizeObserver(changed).observe(element);
    element.addEventListener("pointerdown", (event) => this.#pointers.set(event.pointerId, this.#at(event)));
    addEventListener("pointermove", (event) => this.#drag(event));
    for (const kind of ["pointerup", "pointercancel"]) {
      addEventListener(kind, (event) => this.#pointers.delete(event.pointerId));
    }
    const wheel = (event) => {
      event.preventDefault();
      this.zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), this.#at(event));
    };
    element.addEventListener("wheel", wheel, { passive: false });
  }

  toScreen([x, y]) {
    return [this.width / 2 + (x - this.x) * this.scale, this.height / 2 - (y - this.y) * this.scale];
  }

  toMetres([left, top]) {
    return [this.x + (left - this.width / 2) / this.scale, this.y - (top - this.height / 2) / this.scale];
  }

  // The view only grows, so that it does not breathe as boards walk, unless it has become far too large.
  frame(points) {
    ({ width: this.width, height: this.height } = this.element.getBoundingClientRect());
    if (!this.following || !points.length) return;
    const now = bounds(points);
    const span = (box) => Math.max(LEAST_SPAN_M, ...[0, 1].map((axis) => box[1][axis] - box[0][axis]));
    const grown = bounds([...now, ...(this.#box ?? [])]);
    const [[left, bottom], [right, top]] = (this.#box = span(grown) > 3 * span(now) ? now : grown);
    const room = (pixels, margin, metres) => Math.max(pixels - margin, 40) / Math.max(metres, LEAST_SPAN_M);
    this.scale = Math.min(room(this.width, this.width / 8, right - left), room(this.height, 130, top - bottom));
    [this.x, this.y] = [(left + right) / 2, (bottom + top) / 2];
  }

  fit() {
    [this.following, this.#box] = [true, null];
    this.changed();
  }

  zoom(factor, around = [this.width / 2, this.height / 2]) {
    const held = this.toMetres(around);
    this.scale = Math.min(Math.max(this.scale * factor, SCALES[0]), SCALES[1]);
    this.#hold(held, around);
  }

  #hold(point, pixel) {
    const [x, y] = this.toMetres(pixel);
    [this.x, this.y] = [this.x + point[0] - x, this.y + point[1] - y];
    this.following = false;
    this.changed();
  }

  #at(event) {
    const { left, top } = this.element.getBoundingClientRect();
    return [event.clientX - left, event.clientY - top];
  }

  #drag(event) {
    const [from, to] = [this.#pointers.get(event.pointerId), this.#at(event)];
    if (!from || distance(from, to) < 3) return; // a tap trembles
    const other = [...this.#pointers.values()].find((pixel) => pixel !== from);
    this.#pointers.set(event.pointerId, to);
    if (other) this.zoom(distance(to, other) / distance(from, other), other);
    else this.#hold(this.toMetres(from), to);
  }
}

function distance(a, b) {
  return Math.max(1, Math.hypot(a[0] - b[0], a[1] - b[1]));
}

function bounds(points) {
  return [Math.min, Math.max].map((pick) => [0, 1].map((axis) => pick(...points.map((point) => point[axis]))));
}
