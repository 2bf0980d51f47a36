// The map of a geometry. Its lines are SVG, and what can be moved is a button on top of them.

import { badge, gradeWords, nodeColour } from "./colours.js";
import { KeyedList, make, setAttributes } from "./elements.js";
import { MapView } from "./map-view.js";
import { Moves } from "./moves.js";
import { interfererInWords } from "./spectrum.js";
import { byId, children, list, listed, precise, share, write } from "./text.js";

const MOST_TAB_SITES = 12; // with more, Tab visits one site, and Page Up and Page Down choose it
// In pixels. A name's size is estimated, as measuring each would lay the page out again.
const NAME = { letter: 6.5, padding: 14, widest: 96, height: 18, room: 28, gap: 7, mark: 6 };
const PARTS = { link: "link", tx: "transmitter", rx: "receiver" };

export class SiteMap {
  #view = new MapView();
  #operator;
  #selection;
  #moves;
  #lines;
  #handles;
  #tabSite = null;
  #nameChoices = new Map(); // by site: which of its places its name has

  constructor(operator, selection) {
    [this.#operator, this.#selection] = [operator, selection];
    this.#moves = new Moves(operator, this.#view, () => this.show());
    this.#lines = new KeyedList(byId("map-links"), () => shape("line"));
    this.#handles = new KeyedList(byId("map-sites"), (site) => this.#makeHandles(site));
    new ResizeObserver(() => this.show()).observe(byId("map"));
  }

  show() {
    const { run, steers } = this.#operator;
    if (!run) return;
    const nodes = run.nodes.filter((node) => node.place);
    if (run.nodes.length) byId("map-card").hidden = !nodes.length;
    const { clientWidth: width, clientHeight: height } = byId("map");
    if (!width) return;
    const placed = run.interferers.filter((one) => one.position);
    const gateways = run.gateways.filter((one) => one.position);
    const points = [...nodes.flatMap((node) => this.#moves.placeOf(node)), ...[...placed, ...gateways].map((one) => one.position)];
    if (points.length && !this.#moves.dragging) this.#view.fit(points, width, height);
    byId("map").classList.toggle("crowded", nodes.length > MOST_TAB_SITES);
    this.#showGrid();
    this.#showLinks(nodes, run, steers);
    this.#moves.keepOnly(nodes);
    this.#showGateways(gateways);
    this.#showInterferers(placed);
    this.#showKeys(run, steers, nodes.length > MOST_TAB_SITES);
  }

  #makeHandles(site) {
    const group = make("div");
    for (const [part, name] of Object.entries(PARTS)) {
      const handle = group.appendChild(make("button", part, make("span")));
      setAttributes(handle, { "aria-label": `Site ${site}, ${name}`, "aria-describedby": "map-note" });
      this.#moves.attach(handle, site, part, () => this.#selection.openNode(site));
      handle.onfocus = () => ((this.#tabSite = site), this.show());
      handle.addEventListener("keydown", (event) => {
        const other = { PageUp: group.previousElementSibling, PageDown: group.nextElementSibling }[event.key];
        if (other !== undefined) event.preventDefault();
        other?.querySelector(`.${part}`).focus();
      });
    }
    return group;
  }

  #showGrid() {
    const view = this.#view;
    const across = view.gridLines(0).map((x) => ({ value: x, left: view.pixels([x, 0])[0] }));
    const up = view.gridLines(1).map((y) => ({ value: y, top: view.pixels([0, y])[1] }));
    const path = [...across.map(({ left }) => `M${left} 0V${view.height}`), ...up.map(({ top }) => `M0 ${top}H${view.width}`)];
    setAttributes(byId("map-grid"), { d: path.join("") });
    const labels = [...across.filter(({ left }) => left > 30 && left < view.width - 40), ...up.filter(({ top }) => top > 16 && top < view.height - 16)];
    list(byId("map-scale"), "span", labels, (label, { value, left = 0, top = view.height }) =>
      put(write(label, `${precise(value)} m`), [left, top]),
    );
  }

  #showLinks(nodes, run, steers) {
    const ends = (node) => this.#moves.placeOf(node).map((point) => this.#view.pixels(point));
    const siteOf = (node) => node.site;
    this.#lines.show(nodes, siteOf, (line, node) => {
      const [[x1, y1], [x2, y2]] = ends(node);
      setAttributes(line, { x1, y1, x2, y2, class: `${node.grade ?? "unknown"}${node.gateway ? " spoke" : ""}` });
    });
    const marks = nodes.flatMap((node) => ends(node).slice(0, node.gateway ? 1 : 2));
    const tabSite = nodes.some((node) => node.site === this.#tabSite) ? this.#tabSite : nodes[0]?.site;
    this.#handles.show(nodes, siteOf, (group, node) => {
      const [link, tx, rx] = group.children;
      const [from, to] = ends(node);
      const [txAt, rxAt] = this.#moves.placeOf(node).map((point) => `(${point.map((v) => Number(v.toFixed(2))).join(", ")})`);
      group.style.setProperty("--node", nodeColour(node.index));
      group.classList.toggle("selected", node.site === this.#selection.site);
      badge(put(link, this.#namePlace(node, from, to, marks)).firstChild, node);
      rx.hidden = Boolean(node.gateway);
      link.title = `Site ${node.site} has lately delivered ${share(node.lately, run)}${node.need ? `, and needs ${share(node.need, run)}` : ""}`;
      put(tx, from).title = `Transmitter at ${txAt} m`;
      put(rx, to).title = `Receiver at ${rxAt} m`;
      for (const handle of group.children) {
        const reached = (steers || handle === link) && (nodes.length <= MOST_TAB_SITES || node.site === tabSite);
        setAttributes(handle, { tabindex: reached ? 0 : -1 });
      }
    });
  }

  /** The first place for a name that is clear of all these ends. It keeps its place during a drag. */
  #namePlace({ site, gateway }, from, to, marks) {
    const places = gateway ? placesAround(from) : placesAlong(from, to, site);
    if (!this.#moves.dragging) {
      const [across, up] = [nameWidth(site), NAME.height].map((size) => size / 2 + NAME.mark);
      const clear = ([x, y]) => marks.every(([markX, markY]) => Math.abs(markX - x) >= across || Math.abs(markY - y) >= up);
      this.#nameChoices.set(site, Math.max(0, places.findIndex(clear)));
    }
    return places[this.#nameChoices.get(site)] ?? places[0];
  }

  #showGateways(gateways) {
    list(byId("map-gateways"), "span", gateways, (mark, one) => {
      write(children(mark, "span", 1)[0], one.on ? one.name : `${one.name} (off)`);
      put(mark, this.#view.pixels(one.position)).classList.toggle("off", !one.on);
    });
  }

  /** Interferers in one place share a mark. */
  #showInterferers(placed) {
    const groups = new Map();
    for (const one of placed) groups.set(String(one.position), [...(groups.get(String(one.position)) ?? []), one]);
    list(byId("map-interferers"), "span", [...groups.values()], (mark, here) => {
      const at = this.#view.pixels(here[0].position);
      write(mark, listed(here.map((one) => one.name), 2), at[0] > this.#view.width / 2 ? "leftward" : "");
      put(mark, at).title = here.map(interfererInWords).join("\n");
    });
  }

  #showKeys(run, steers, crowded) {
    const words = gradeWords(run);
    byId("map-grades").querySelectorAll("span").forEach((key, rank) => write(key, words[rank]));
    const everywhere = run.interferers.filter((one) => !one.position).map((one) => one.name);
    write(byId("map-everywhere"), everywhere.length ? `${listed(everywhere, 3)}: heard everywhere` : "");
    const receivers = !run.gateways.length || run.nodes.some((node) => !node.gateway);
    byId("receiver-key").hidden = !receivers;
    byId("gateway-key").hidden = !run.gateways.length;
    const movable = receivers ? "a transmitter, a receiver or a link's name" : "a transmitter or its name";
    const moving = `Drag ${movable} to move it, or focus it and press the arrow keys.`;
    const paging = "Page Up and Page Down go from site to site.";
    write(byId("map-note"), ["Click a site for its node.", steers && moving, crowded && paging].filter(Boolean).join(" "));
  }
}

const shape = (tag) => document.createElementNS(byId("map-links").namespaceURI, tag);

function put(element, [left, top]) {
  Object.assign(element.style, { left: `${left}px`, top: `${top}px` });
  return element;
}

const nameWidth = (name) => Math.min(NAME.widest, NAME.padding + NAME.letter * name.length);

/** The links of a gateway crowd around it, so their names stay above or below their transmitters. */
const placesAround = ([x, y]) => [-1, 1].map((side) => [x, y + side * (NAME.height - 2)]);

/** A name sits in the middle of its link, or beside that if it would hide the link or its ends. */
function placesAlong([x1, y1], [x2, y2], name) {
  const length = Math.hypot(x2 - x1, y2 - y1);
  const [alongX, alongY] = length ? [(x2 - x1) / length, (y2 - y1) / length] : [1, 0];
  const extent = (x, y) => Math.abs(x) * nameWidth(name) + Math.abs(y) * NAME.height;
  const beside = extent(alongY, alongX) / 2 + NAME.gap;
  const offsets = length < extent(alongX, alongY) + NAME.room ? [beside, -beside] : [0, beside, -beside];
  return offsets.map((offset) => [(x1 + x2) / 2 + offset * alongY, (y1 + y2) / 2 - offset * alongX]);
}
