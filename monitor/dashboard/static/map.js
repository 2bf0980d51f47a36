// The map of a geometry. Its lines are SVG, and what can be moved is a button on top of them.

import { badge, gradeWords, nodeColour } from "./colours.js";
import { KeyedList, make, setAttributes } from "./elements.js";
import { Glide } from "./glide.js";
import { Ground } from "./ground.js";
import { Names } from "./map-names.js";
import { MapView } from "./map-view.js";
import { Moves } from "./moves.js";
import { interfererInWords } from "./spectrum.js";
import { byId, list, listed, precise, share, whole, write } from "./text.js";

const MOST_TAB_SITES = 12; // with more, Tab visits one site, and Page Up and Page Down choose it
const REACH_PIXELS = 8; // a line is too thin to be hit
const PARTS = { link: "link", tx: "transmitter", rx: "receiver" };

// A site and a gateway may have the same name.
const siteKey = (site) => `site ${site}`;
const gatewayKey = (name) => `gateway ${name}`;

export class SiteMap {
  #view = new MapView();
  #ground = new Ground(this.#view);
  #names = new Names();
  #glide = new Glide(() => this.#showMoving());
  #operator;
  #selection;
  #plan;
  #moves;
  #lines;
  #handles;
  #gateways;
  #tabSite = null;

  constructor(operator, selection, plan) {
    [this.#operator, this.#selection, this.#plan] = [operator, selection, plan];
    this.#moves = new Moves(operator, this.#view, () => this.show());
    this.#lines = new KeyedList(byId("map-links"), () => shape("line"));
    this.#handles = new KeyedList(byId("map-sites"), (site) => this.#makeHandles(site));
    this.#gateways = new KeyedList(byId("map-gateways"), (name) => this.#makeGateway(name));
    const lines = byId("map-links").ownerSVGElement;
    lines.onpointermove = (event) => lines.classList.toggle("on-link", this.#linkAt(event) !== null);
    lines.onclick = (event) => this.#linkAt(event) === null || selection.openNode(this.#linkAt(event));
    new ResizeObserver(() => requestAnimationFrame(() => this.show())).observe(byId("map"));
  }

  show() {
    const [{ run, steers }, plan, map] = [this.#operator, this.#plan, byId("map")];
    if (!run) return;
    const nodes = run.nodes.filter((node) => node.place);
    if (run.nodes.length) byId("map-card").hidden = !nodes.length;
    const [crowded, building] = [nodes.length > MOST_TAB_SITES, plan.walls.length > 0];
    map.classList.toggle("crowded", crowded);
    map.classList.toggle("building", building);
    if (building) map.style.setProperty("--shape", shapeOf(plan.corners));
    const { clientWidth: width, clientHeight: height } = map;
    if (!width) return;
    this.#glide.towards(run, plan.tracks.size > 0);
    const placed = run.interferers.filter((one) => one.position);
    const gateways = run.gateways.filter((one) => one.position);
    const points = [
      ...nodes.flatMap((node) => Object.values(this.#endsOf(node))),
      ...gateways.map((one) => this.#positionOf(one)),
      ...placed.map((one) => one.position),
      ...plan.corners,
    ];
    if (points.length && !this.#moves.dragging) this.#view.fit(points, width, height, building);
    this.#ground.show(plan);
    this.#showGrid();
    this.#showLinks(nodes, gateways, placed, crowded && building);
    this.#moves.keepOnly([...nodes.map((node) => siteKey(node.site)), ...gateways.map((one) => gatewayKey(one.name))]);
    this.#showGateways(gateways, steers);
    this.#showInterferers(placed);
    this.#showKeys(run, steers, crowded);
  }

  /** The site whose line is nearest to the pointer, or null if none is within reach. */
  #linkAt({ clientX, clientY }) {
    const { left, top } = byId("map-links").ownerSVGElement.getBoundingClientRect();
    let [nearest, least] = [null, REACH_PIXELS];
    for (const { site } of this.#operator.run?.nodes ?? []) {
      const line = this.#lines.get(site);
      const distance = line ? distanceTo(line, clientX - left, clientY - top) : Infinity;
      if (distance < least) [nearest, least] = [site, distance];
    }
    return nearest;
  }

  #positionOf({ name, position }) {
    return this.#moves.endsOf(gatewayKey(name), { position }).position;
  }

  /** Where to draw a node's `tx` and `rx`, while it glides or while it or its gateway is moved. */
  #endsOf(node) {
    const { place, gateway } = this.#glide.arrived ? node : this.#plan.nodeAt(node, this.#glide.slot);
    const ends = this.#moves.endsOf(siteKey(node.site), { tx: place.slice(0, 2), rx: place.slice(2) });
    return gateway ? { ...ends, rx: this.#positionOf(this.#gateway(gateway)) } : ends;
  }

  #gateway(name) {
    return this.#operator.run.gateways.find((one) => one.name === name);
  }

  #onPath(node) {
    return node.moving || this.#plan.tracks.has(node.site);
  }

  /** What a handle of a site moves. Its gateway has a handle of its own. */
  #grip(site, part) {
    const node = this.#operator.run.nodes.find((one) => one.site === site);
    if (!node) return null;
    const { tx, rx } = this.#endsOf(node);
    const ends = { tx: { tx }, rx: { rx }, link: node.gateway ? { tx } : { tx, rx } }[part];
    return { name: site, ends, objection: ends.tx && this.#onPath(node) && `site ${site} follows its path, so you cannot move it` };
  }

  #makeGateway(name) {
    const handle = make("button", "", make("i"), make("span"));
    setAttributes(handle, { "aria-label": `Gateway ${name}`, "aria-describedby": "map-note" });
    this.#moves.attach(handle, gatewayKey(name), () => ({ name, ends: { position: this.#positionOf(this.#gateway(name)) } }));
    return handle;
  }

  #makeHandles(site) {
    const group = make("div");
    for (const [part, name] of Object.entries(PARTS)) {
      const handle = group.appendChild(make("button", part, make("span")));
      setAttributes(handle, { "aria-label": `Site ${site}, ${name}`, "aria-describedby": "map-note" });
      this.#moves.attach(handle, siteKey(site), () => this.#grip(site, part), () => this.#selection.openNode(site));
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

  #showLinks(nodes, gateways, interferers, dense) {
    const { run, steers } = this.#operator;
    const pixels = (point) => this.#view.pixels(point);
    if (!this.#moves.dragging) {
      const links = nodes.map((node) => ({ ...node, ends: Object.values(this.#endsOf(node)).map(pixels), onPath: this.#onPath(node) }));
      const marks = (ones, place) => ones.map((one) => ({ name: one.name, at: pixels(place(one)) }));
      this.#names.arrange(links, marks(gateways, (one) => this.#positionOf(one)), marks(interferers, (one) => one.position), this.#view, dense);
    }
    const siteOf = (node) => node.site;
    this.#lines.show(nodes, siteOf, (line, node) => setAttributes(line, { class: `${node.grade ?? "unknown"}${node.gateway ? " spoke" : ""}` }));
    const tabSite = nodes.some((node) => node.site === this.#tabSite) ? this.#tabSite : nodes[0]?.site;
    this.#handles.show(nodes, siteOf, (group, node) => {
      const [link, , rx] = group.children;
      group.style.setProperty("--node", nodeColour(node.index));
      group.classList.toggle("selected", node.site === this.#selection.site);
      group.classList.toggle("on-path", this.#onPath(node));
      group.classList.toggle("unnamed", !this.#names.hasRoom(node.site));
      badge(link.firstChild, node);
      rx.hidden = Boolean(node.gateway);
      link.title = `Site ${node.site} has lately delivered ${share(node.lately, run)}${node.need ? `, and needs ${share(node.need, run)}` : ""}`;
      for (const handle of group.children) {
        const reached = (steers || handle === link) && (nodes.length <= MOST_TAB_SITES || node.site === tabSite);
        setAttributes(handle, { tabindex: reached ? 0 : -1 });
      }
    });
    nodes.forEach((node) => this.#putLink(node));
  }

  /** Between two updates, only the sites on a path are drawn again. */
  #showMoving() {
    const nodes = this.#operator.run?.nodes ?? [];
    for (const node of nodes) if (this.#plan.tracks.has(node.site) && this.#lines.get(node.site)) this.#putLink(node);
  }

  #putLink(node) {
    const ends = this.#endsOf(node);
    const [from, to] = [ends.tx, ends.rx].map((point) => this.#view.pixels(point));
    const [link, tx, rx] = this.#handles.get(node.site).children;
    setAttributes(this.#lines.get(node.site), { x1: from[0], y1: from[1], x2: to[0], y2: to[1] });
    put(link, this.#names.placeOf(node, from, to));
    put(tx, from).title = `Transmitter at ${inMetres(ends.tx)}`;
    put(rx, to).title = `Receiver at ${inMetres(ends.rx)}`;
  }

  #showGateways(gateways, steers) {
    this.#gateways.show(gateways, (one) => one.name, (handle, one) => {
      const position = this.#positionOf(one);
      write(handle.lastChild, one.on ? one.name : `${one.name} (off)`);
      put(handle, this.#view.pixels(position)).classList.toggle("off", !one.on);
      setAttributes(handle, { title: `Gateway at ${inMetres(position)}`, tabindex: steers ? 0 : -1 });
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
    const movable = `a transmitter, ${receivers ? "a receiver, " : ""}${run.gateways.length ? "a gateway, " : ""}or a site's name`;
    const moving = `Drag ${movable} to move it, or focus it and press the arrow keys.`;
    const paging = "Page Up and Page Down go from site to site.";
    const lost = this.#plan.state === "missing" && "Any walls, paths and shading are left out, because this monitor cannot read the run's journal.";
    const behind = lost && run.nodes.some((node) => node.moving) && `Sites that move are drawn where they were at slot ${whole(run.conditions_slot)}.`;
    write(byId("map-missing"), [lost, behind].filter(Boolean).join(" "));
    write(byId("map-note"), ["Click a link for its node and its losses.", steers && moving, crowded && paging].filter(Boolean).join(" "));
  }
}

const shape = (tag) => document.createElementNS(byId("map-links").namespaceURI, tag);

function distanceTo(line, x, y) {
  const [x1, y1, x2, y2] = ["x1", "y1", "x2", "y2"].map((end) => line[end].baseVal.value);
  const [across, down] = [x2 - x1, y2 - y1];
  const along = Math.min(Math.max(((x - x1) * across + (y - y1) * down) / (across ** 2 + down ** 2 || 1), 0), 1);
  return Math.hypot(x1 + along * across - x, y1 + along * down - y);
}

function put(element, [left, top]) {
  Object.assign(element.style, { left: `${left}px`, top: `${top}px` });
  return element;
}

const inMetres = (point) => `(${point.map((value) => Number(value.toFixed(2))).join(", ")}) m`;

/** The width over the height of the box with these corners. */
const shapeOf = ([[left, bottom], [right, top]]) => ((right - left || 1) / (top - bottom || 1)).toFixed(3);
