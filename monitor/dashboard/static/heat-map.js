// Sites by channels: what each link would deliver on each channel, who is where, and the fairest
// assignment. It is a canvas, since it may have 128 by 256 cells. The arrow keys move a cursor over
// it, and the line below reads out the cell.

import { nodeColour, pageColour } from "./colours.js";
import { byId, capital, fixed, named, whole, write } from "./text.js";

const GUTTER = 52; // pixels for the sites' names; the spectrum above leaves as much
const FOOT = 18; // for the channels' numbers
const [LEAST_CELL, NAMED_ROW, TALLEST_ROW] = [4, 14, 34]; // lower rows cannot all have a name
const [USUAL_HEIGHT, MOST_HEIGHT] = [260, 520];
const NUMBER_ROOM = [26, 26]; // a cell that is this wide and tall has its value written in it
const DARKEST = 0.5; // an opacity, low enough that text and marks stay legible on every cell
const STRIPE = 4; // pixels from one to the next, in the row of a site that moves
const FONT = "11px system-ui, sans-serif";
const KEYS = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] };

export class HeatMap {
  #canvas = byId("heat-map");
  #shades = document.createElement("canvas"); // a pixel for each cell
  #shaded = {}; // what those were made from
  #run = null;
  #cell = [1, 1]; // width and height
  #lastCursor = [0, 0]; // where the keyboard takes up again
  #cursor = null; // row and column; column -1 is the site's name

  constructor(selection) {
    const canvas = this.#canvas;
    const open = () => {
      const [node, number] = this.#underCursor();
      if (number !== undefined) selection.openChannel(number);
      else if (node) selection.openNode(node.site);
    };
    const pointAt = ({ offsetX, offsetY }) =>
      this.#point([
        Math.floor(offsetY / this.#cell[1]),
        offsetX < canvas.parentElement.scrollLeft + GUTTER ? -1 : Math.floor((offsetX - GUTTER) / this.#cell[0]),
      ]);
    canvas.onpointermove = pointAt;
    canvas.onclick = (event) => (pointAt(event), open());
    canvas.onpointerleave = () => canvas.matches(":focus-visible") || this.#point(null);
    canvas.onfocus = () => this.#point(this.#lastCursor, true);
    canvas.onblur = () => this.#point(null);
    canvas.onkeydown = (event) => {
      const step = KEYS[event.key];
      if (event.altKey || !(step || event.key === "Enter")) return;
      event.preventDefault();
      if (!step) return open();
      this.#point(this.#lastCursor.map((at, axis) => at + step[axis] * (event.shiftKey ? 10 : 1)), true);
      const [frame, left] = [canvas.parentElement, GUTTER + this.#cursor[1] * this.#cell[0]];
      frame.scrollLeft = Math.min(Math.max(frame.scrollLeft, left + GUTTER - frame.clientWidth), left - GUTTER);
    };
    canvas.parentElement.onscroll = () => this.show();
    new ResizeObserver(() => this.show()).observe(byId("channels"));
  }

  show(run = this.#run) {
    this.#run = run;
    if (!run) return;
    const [rows, columns] = [run.nodes.length, run.channel_numbers.length];
    byId("heat").hidden = !rows;
    const served = run.nodes.some((node) => node.fairest !== null);
    write(byId("fairest-key"), served ? "fairest assignment" : "no fixed assignment serves every link");
    byId("fairest-key").parentElement.hidden = run.traffic && !served;
    const moving = run.nodes.filter((node) => node.moving).map((node) => node.site);
    const rowsHold = moving.length > 1 ? "move, so their striped rows hold only for where they were" : "moves, so its striped row holds only for where it was";
    write(byId("heat-moving"), moving.length ? `${capital(named("site", moving))} ${rowsHold} at slot ${whole(run.conditions_slot)}.` : "");
    const room = this.#canvas.parentElement.clientWidth;
    if (!rows || !room) return;
    const width = Math.max(LEAST_CELL, (room - GUTTER) / columns);
    const wanted = Math.max(USUAL_HEIGHT / rows, Math.min(NAMED_ROW, MOST_HEIGHT / rows));
    const height = Math.max(LEAST_CELL, Math.min(TALLEST_ROW, Math.floor(wanted)));
    this.#cell = [width, height];
    const context = this.#sized(GUTTER + width * columns, height * rows + FOOT);
    context.imageSmoothingEnabled = false;
    context.drawImage(this.#shadesOf(run.means), GUTTER, 0, width * columns, height * rows);
    Object.assign(context, { font: FONT, textAlign: "center", textBaseline: "middle" });
    const numbered = width >= NUMBER_ROOM[0] && height >= NUMBER_ROOM[1];
    this.#drawGaps(context);
    this.#drawStripes(context);
    if (numbered) this.#drawValues(context);
    this.#drawMarks(context, numbered);
    this.#drawLabels(context);
    this.#drawCursor(context);
  }

  #point(cell, announce = false) {
    const limits = [[0, this.#run.nodes.length - 1], [-1, this.#run.channel_numbers.length - 1]];
    this.#cursor = cell && cell.map((at, axis) => Math.min(Math.max(at, limits[axis][0]), limits[axis][1]));
    this.#lastCursor = this.#cursor ?? this.#lastCursor;
    this.show();
    if (announce) write(byId("heat-spoken"), this.#readout());
  }

  #underCursor() {
    const [row, column] = this.#cursor ?? [];
    return [this.#run.nodes[row], this.#run.channel_numbers[column]];
  }

  #readout() {
    const [node, number] = this.#underCursor();
    if (!node) return "Point at a cell, or use the arrow keys, to read it.";
    const held = node.last_channel == null ? "is silent" : `${this.#run.traffic ? "last sent" : "is"} on ${node.last_channel}`;
    const places = `It ${held}${node.fairest === null ? "" : `, and the fairest assignment gives it ${node.fairest}`}.`;
    if (number === undefined) return `Site ${node.site}. ${places}`;
    const [row, column] = this.#cursor;
    const then = node.moving ? `, where it was at slot ${whole(this.#run.conditions_slot)}` : "";
    return `Site ${node.site} on channel ${number}${then}: ${fixed(this.#run.means[row][column], 3)}. ${places}`;
  }

  #sized(width, height) {
    const canvas = this.#canvas;
    Object.assign(canvas, { width: Math.round(width * devicePixelRatio), height: Math.round(height * devicePixelRatio) });
    Object.assign(canvas.style, { width: `${Math.floor(width)}px`, height: `${height}px` });
    const context = canvas.getContext("2d");
    context.scale(devicePixelRatio, devicePixelRatio);
    return context;
  }

  #shadesOf(means) {
    const colour = pageColour("heat");
    if (this.#shaded.means === means && this.#shaded.colour === colour) return this.#shades;
    this.#shaded = { means, colour };
    const [width, height] = [means[0].length, means.length];
    const context = Object.assign(this.#shades, { width, height }).getContext("2d");
    const image = context.createImageData(width, height);
    const [values, rgb] = [means.flat(), colour.trim().split(" ").map(Number)];
    const top = values.reduce((a, b) => Math.max(a, b)) || 1;
    // Squared, since the good channels are those that need telling apart.
    values.forEach((mean, cell) => image.data.set([...rgb, 255 * (0.03 + DARKEST * (mean / top) ** 2)], 4 * cell));
    context.putImageData(image, 0, 0);
    return this.#shades;
  }

  #box(row, column) {
    const [width, height] = this.#cell;
    return [GUTTER + column * width, row * height, width, height];
  }

  #drawGaps(context) {
    const [{ nodes, channel_numbers: numbers }, [width, height]] = [this.#run, this.#cell];
    if (Math.min(width, height) < 10) return;
    nodes.forEach((_, row) => context.clearRect(GUTTER, (row + 1) * height - 1, width * numbers.length, 1));
    numbers.forEach((_, column) => context.clearRect(Math.round(GUTTER + (column + 1) * width) - 1, 0, 1, height * nodes.length));
  }

  #drawStripes(context) {
    const [{ nodes, channel_numbers: numbers }, [width, height]] = [this.#run, this.#cell];
    nodes.forEach(({ moving }, row) => {
      for (let left = 0; moving && left < width * numbers.length; left += STRIPE) context.clearRect(GUTTER + left, row * height, 1, height);
    });
  }

  #drawValues(context) {
    context.fillStyle = pageColour("text");
    this.#run.means.forEach((means, row) =>
      means.forEach((mean, column) => {
        const [left, top, width, height] = this.#box(row, column);
        context.fillText(mean.toFixed(2).replace(/^0/, "").replace("1.00", "1"), left + width / 2, top + 0.33 * height);
      }),
    );
  }

  #drawMarks(context, numbered) {
    const { nodes, channel_numbers: numbers } = this.#run;
    const [text, least] = [pageColour("text"), Math.min(...this.#cell)];
    nodes.forEach((node, row) => {
      if (node.fairest !== null) {
        const [left, top, width, height] = this.#box(row, numbers.indexOf(node.fairest));
        const inset = least < 10 ? -2 : 1;
        Object.assign(context, { strokeStyle: text, lineWidth: least < 10 ? 1 : 2 });
        context.strokeRect(left + inset, top + inset, width - 2 * inset - (inset > 0), height - 2 * inset - (inset > 0));
      }
      if (node.last_channel == null) return;
      const [left, top, width, height] = this.#box(row, numbers.indexOf(node.last_channel));
      const radius = numbered ? Math.min(6, height / 5) : Math.min(7, Math.max(3, least / 3));
      context.beginPath();
      context.arc(left + width / 2, top + height * (numbered ? 0.69 : 0.5), radius, 0, 2 * Math.PI);
      Object.assign(context, { fillStyle: nodeColour(node.index), strokeStyle: "#fff", lineWidth: 1 });
      context.fill();
      context.stroke();
    });
  }

  #drawLabels(context) {
    const [{ nodes, channel_numbers: numbers, interferers }, [width, height]] = [this.#run, this.#cell];
    const [everyRow, tall] = [Math.ceil(NAMED_ROW / height), Math.min(18, Math.max(13, height - 1))];
    const left = this.#canvas.parentElement.scrollLeft; // the names stay in view
    if (left) context.clearRect(left, 0, GUTTER, nodes.length * height);
    nodes.forEach((node, row) => {
      if (row % everyRow !== Math.floor(everyRow / 2)) return;
      const middle = Math.max(tall / 2, (row + 0.5) * height);
      context.fillStyle = nodeColour(node.index);
      context.beginPath();
      context.roundRect(left, middle - tall / 2, GUTTER - 5, tall, 4);
      context.fill();
      context.fillStyle = "#fff";
      context.fillText(shortened(context, node.site, GUTTER - 9), left + (GUTTER - 5) / 2, middle + 0.5);
    });
    const jammed = new Set(interferers.flatMap((one) => one.channels));
    const everyColumn = Math.ceil((context.measureText(Math.max(...numbers)).width + 4) / width);
    const [muted, warning, foot] = [pageColour("muted"), pageColour("vermillion"), nodes.length * height];
    numbers.forEach((number, column) => {
      context.fillStyle = warning;
      if (jammed.has(number)) context.fillRect(GUTTER + column * width, foot, width - 1, 3);
      context.fillStyle = muted;
      if (column % everyColumn === 0) context.fillText(number, GUTTER + (column + 0.5) * width, foot + FOOT - 6);
    });
  }

  #drawCursor(context) {
    write(byId("heat-readout"), this.#readout());
    if (!this.#underCursor()[0]) return;
    const [left, top, width, height] = this.#box(...this.#cursor);
    Object.assign(context, { strokeStyle: pageColour("blue"), lineWidth: 1 });
    context.strokeRect(0.5, top, this.#canvas.clientWidth - 1, height);
    if (this.#cursor[1] >= 0) context.strokeRect(left, 0.5, width, height * this.#run.nodes.length);
  }
}

/** Names often differ only at the end, so that is kept. */
function shortened(context, name, room) {
  const letters = [...name];
  for (let kept = letters.length - 1; kept > 1 && context.measureText(name).width > room; kept--) {
    name = `${letters.slice(0, Math.floor(kept / 2)).join("")}…${letters.slice(-Math.ceil(kept / 2)).join("")}`;
  }
  return name;
}
