// Which part of the ground the map shows, and the way between metres and pixels.

const MARGIN = 30; // pixels kept free around what is shown
const BUILDING_MARGIN = 14; // its walls already keep the sites from the edge
const LEAST_METRES = 10;
const LEAST_FILLED = 0.45; // of the view, before it closes in again
const GRID_PIXELS = 60;

/** The lower left and the upper right corner of the box around these points, if there are any. */
export function cornersOf(points) {
  if (!points.length) return [];
  return [Math.min, Math.max].map((end) => points.reduce(([x, y], point) => [end(x, point[0]), end(y, point[1])]));
}

export class MapView {
  width = 0;
  height = 0;
  scale = 1; // pixels a metre
  #centre = [0, 0];
  #margin = MARGIN;

  /** Show all these points. The view stays as it is while it can, so that a move is seen as one. */
  fit(points, width, height, building) {
    const [[left, bottom], [right, top]] = cornersOf(points);
    const margin = building ? BUILDING_MARGIN : MARGIN;
    const scale = Math.min(
      (width - 3 * margin) / Math.max(right - left, LEAST_METRES),
      (height - 3 * margin) / Math.max(top - bottom, LEAST_METRES),
    );
    const same = width === this.width && height === this.height && margin === this.#margin;
    if (same && this.scale > LEAST_FILLED * scale && points.every((point) => this.#holds(point))) return;
    Object.assign(this, { width, height, scale });
    this.#margin = margin;
    this.#centre = [(left + right) / 2, (bottom + top) / 2];
  }

  /** The distance between grid lines in metres: 1, 2 or 5 times a power of ten. */
  get grid() {
    const least = GRID_PIXELS / this.scale;
    const power = 10 ** Math.floor(Math.log10(least));
    return power * [1, 2, 5, 10].find((factor) => factor * power >= least);
  }

  pixels([x, y]) {
    return [this.width / 2 + (x - this.#centre[0]) * this.scale, this.height / 2 - (y - this.#centre[1]) * this.scale];
  }

  metres([left, top]) {
    return [this.#centre[0] + (left - this.width / 2) / this.scale, this.#centre[1] - (top - this.height / 2) / this.scale];
  }

  /** The values of x (axis 0) or y (axis 1) that get a grid line. */
  gridLines(axis) {
    const [low, high] = [this.metres([0, this.height])[axis], this.metres([this.width, 0])[axis]];
    const first = Math.ceil(low / this.grid);
    return Array.from({ length: Math.floor(high / this.grid) - first + 1 }, (_, n) => (first + n) * this.grid || 0);
  }

  #holds(point) {
    const [left, top] = this.pixels(point);
    return Math.min(left, top, this.width - left, this.height - top) >= this.#margin / 2;
  }
}
