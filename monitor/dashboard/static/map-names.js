// Where the map writes each site's name. All lengths are in pixels.
//
// Names are measured on a canvas, as measuring their elements would lay the page out again.

import { byId } from "./text.js";

const USUAL = { font: 12, padding: 14, widest: 96, height: 18, mark: 12 };
const DENSE = { font: 11, padding: 5, widest: 88, height: 14, mark: 9 };
const SMALLEST = { font: 9, padding: 5, widest: 72, height: 12, mark: 9 };
const NARROW = 600; // a dense map that is less wide gets the smallest names
const [ROOM, GAP] = [28, 7]; // that a link must have left beside its name, and that lies between the two
const [GATEWAY, INTERFERER] = [18, 16];
const URGENCY = { poor: 0, fair: 1 };

export class Names {
  #size = USUAL;
  #choices = new Map(); // by site: which of its places its name has, or -1 if none has room

  /**
   * Give each name its first place that is clear. That of a gateway's site must also be clear of
   * other names, or it is left out. The links that fare worst choose first.
   */
  arrange(links, gateways, interferers, view, dense) {
    const size = (this.#size = dense ? (view.width < NARROW ? SMALLEST : DENSE) : USUAL);
    if (dense) byId("map").style.setProperty("--name-size", `${size.font}px`);
    const still = (link) => link.ends.slice(link.onPath ? 1 : 0, link.gateway ? 1 : 2);
    const marks = links.flatMap(still).map((at) => [...at, size.mark, size.mark]);
    const written = [...gateways.flatMap(boxesOfGateway), ...interferers.map((one) => boxOfInterferer(one, view))];
    this.#choices.clear();
    for (const link of links.toSorted((a, b) => (URGENCY[a.grade] ?? 2) - (URGENCY[b.grade] ?? 2))) {
      if (link.onPath) continue; // its name goes with it, and must not hop about
      const boxes = this.#places(link, ...link.ends).map((at) => [...at, ...this.#extent(link.site)]);
      const clear = (box) => (link.gateway ? within(box, view) && apart(box, written) : true) && apart(box, marks);
      const choice = boxes.findIndex(clear);
      this.#choices.set(link.site, link.gateway ? choice : Math.max(choice, 0));
      if (choice >= 0) written.push(boxes[choice]);
    }
  }

  hasRoom(site) {
    return this.#choices.get(site) !== -1;
  }

  placeOf(node, from, to) {
    const places = this.#places(node, from, to);
    return places[this.#choices.get(node.site)] ?? places[0];
  }

  #extent(name) {
    const { font, widest, padding, height } = this.#size;
    return [Math.min(widest, padding + textWidth(name, font)), height];
  }

  #places({ site, gateway }, from, to) {
    return gateway ? placesAround(from, this.#extent(site), this.#size.mark) : placesAlong(from, to, this.#extent(site));
  }
}

const ruler = document.createElement("canvas").getContext("2d");

function textWidth(text, size) {
  ruler.font = `600 ${size}px system-ui, sans-serif`;
  return ruler.measureText(text).width;
}

// A box is the x and y of its middle, its width and its height.
const apart = ([x, y, width, height], boxes) =>
  boxes.every((box) => 2 * Math.abs(box[0] - x) >= width + box[2] || 2 * Math.abs(box[1] - y) >= height + box[3]);

const within = ([x, y, width, height], view) => 2 * Math.min(x, view.width - x) >= width && 2 * Math.min(y, view.height - y) >= height;

const labelWidth = (name) => Math.min(USUAL.widest, 6 + textWidth(name, USUAL.font));

const boxesOfGateway = ({ name, at: [x, y] }) => [[x, y, GATEWAY, GATEWAY], [x, y + 16, labelWidth(name), 14]];

/** Its name lies on the side that faces the middle of the map. */
function boxOfInterferer({ name, at: [x, y] }, view) {
  return [x + ((x > view.width / 2 ? -1 : 1) * labelWidth(name)) / 2, y, INTERFERER + labelWidth(name), INTERFERER];
}

/** The links of a gateway crowd around it, so their names stay beside their transmitters. */
function placesAround([x, y], [width, height], mark) {
  const [across, up] = [width, height].map((length) => (length + mark) / 2 + 1);
  return [[x, y - up], [x, y + up], [x + across, y], [x - across, y]];
}

/** A name sits in the middle of its link, or beside that if it would hide the link or its ends. */
function placesAlong([x1, y1], [x2, y2], [width, height]) {
  const length = Math.hypot(x2 - x1, y2 - y1);
  const [alongX, alongY] = length ? [(x2 - x1) / length, (y2 - y1) / length] : [1, 0];
  const extent = (x, y) => Math.abs(x) * width + Math.abs(y) * height;
  const beside = extent(alongY, alongX) / 2 + GAP;
  const offsets = length < extent(alongX, alongY) + ROOM ? [beside, -beside] : [0, beside, -beside];
  return offsets.map((offset) => [(x1 + x2) / 2 + offset * alongY, (y1 + y2) / 2 - offset * alongX]);
}
