// What lies under the map's sites: the shading, the walls and the paths, with their legend.
//
// There may be tens of thousands of walls, so each layer is drawn again only when it or the view changes.

import { pageColour } from "./colours.js";
import { setAttributes } from "./elements.js";
import { byId, write } from "./text.js";

const SHADES = ["short", "narrowly", "meets"]; // by a cell's character
const THICKEST_DB = 20;
const FULL_WIDTH_METRE = 8; // on a map with fewer pixels a metre, walls are thinner too

export class Ground {
  #view;
  #drawn = new Map(); // by layer: what it was drawn from

  constructor(view) {
    this.#view = view;
  }

  show({ walls, tracks, coverage, state }) {
    if (this.#isNew("shading", coverage)) this.#shade(coverage);
    if (this.#isNew("walls", walls)) this.#drawWalls(walls);
    if (this.#isNew("paths", tracks)) this.#drawPaths(tracks);
    byId("map-card").classList.toggle("outdated", state === "outdated");
    byId("wall-key").hidden = !walls.length;
    byId("path-key").hidden = !tracks.size;
    byId("map-shades").hidden = !coverage;
    for (const key of byId("map-shades").querySelectorAll("[data-kind]")) write(key.lastChild, coverage?.meaning[key.dataset.kind] ?? "");
  }

  #isNew(layer, data) {
    const view = this.#view;
    const now = [data, view.width, view.height, view.scale, ...view.pixels([0, 0]), devicePixelRatio, pageColour("wall")];
    const before = this.#drawn.get(layer);
    this.#drawn.set(layer, now);
    return now.some((value, index) => value !== before?.[index]);
  }

  /** A canvas's context, cleared and measured in the page's pixels. */
  #cleared(id) {
    const [width, height] = [this.#view.width, this.#view.height].map((length) => Math.round(length * devicePixelRatio));
    const context = Object.assign(byId(id), { width, height }).getContext("2d");
    context.scale(devicePixelRatio, devicePixelRatio);
    return context;
  }

  #shade(coverage) {
    const context = this.#cleared("map-shading");
    if (!coverage) return;
    const { origin, cell_m: cell, rows } = coverage;
    const colours = SHADES.map(pageColour);
    // On whole pixels, or seams would show between the cells.
    const sharp = (length) => Math.round(length * devicePixelRatio) / devicePixelRatio;
    const corner = (column, row) => this.#view.pixels([origin[0] + column * cell[0], origin[1] + row * cell[1]]).map(sharp);
    rows.forEach((cells, row) => {
      for (const { 0: alike, index } of cells.matchAll(/(.)\1*/g)) {
        const [[left, top], [right, bottom]] = [corner(index, row + 1), corner(index + alike.length, row)];
        context.fillStyle = colours[alike[0]];
        context.fillRect(left, top, right - left, bottom - top);
      }
    });
  }

  #drawWalls(walls) {
    const context = this.#cleared("map-walls");
    const thinning = Math.min(Math.max(this.#view.scale / FULL_WIDTH_METRE, 0.5), 1);
    Object.assign(context, { strokeStyle: pageColour("wall"), lineJoin: "round" });
    for (const { points, loss_db: loss } of walls) {
      context.lineWidth = thinning * (1 + Math.min(loss, THICKEST_DB) / 5);
      context.beginPath();
      for (const point of points) context.lineTo(...this.#view.pixels(point));
      context.stroke();
    }
  }

  #drawPaths(tracks) {
    const pixel = ([, x, y]) => this.#view.pixels([x, y]).map((length) => length.toFixed(1));
    // A leg that is driven back would fill the gaps between its own dashes.
    const legs = new Set([...tracks.values()].flatMap(({ path }) => path.slice(1).map((to, row) => [pixel(path[row]), pixel(to)].sort().join("L"))));
    setAttributes(byId("map-paths"), { d: [...legs].map((leg) => `M${leg}`).join("") });
  }
}
