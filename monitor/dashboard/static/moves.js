// Moves a site on the map, by pointer or by keyboard.
//
// While a site is being moved, the map draws a draft in place of what the monitor says. The draft
// stays until the monitor has caught up with it, so an update never pulls a site back.

const LEAST_DRAG_PIXELS = { mouse: 4, other: 12 }; // less is a click, and a finger is unsteady
const KEY_PAUSE_MS = 600; // a row of key presses is one move
const CATCH_UP_MS = 5000;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const ENDS = { tx: [0], rx: [1], link: [0, 1] };

export class Moves {
  #held = null; // the handle under a pressed pointer
  #drafts = new Map(); // by site: its place, the ends that have moved, and whether that was sent
  #operator;
  #view;
  #redraw;

  constructor(operator, view, redraw) {
    [this.#operator, this.#view, this.#redraw] = [operator, view, redraw];
  }

  /** Whether the pointer holds a site. The map must stand still under it. */
  get dragging() {
    return Boolean(this.#held?.isConnected);
  }

  /** Where to draw a node, as [tx, rx]. */
  placeOf({ site, place: [txX, txY, rxX, rxY] }) {
    const [known, draft] = [[[txX, txY], [rxX, rxY]], this.#drafts.get(site)];
    if (draft?.sent && String(draft.place) === String(known)) this.#drafts.delete(site);
    return draft?.place ?? known;
  }

  /** Let `handle` move `part` of a site: its tx, its rx, or the whole link. */
  attach(handle, site, part, onClick) {
    let dragged = false;
    handle.onclick = (event) => (dragged && event.detail) || onClick();
    handle.onpointerdown = (down) => {
      dragged = false;
      const from = this.#present(site);
      if (down.button || !from) return;
      const limits = handle.closest("#map").getBoundingClientRect();
      handle.setPointerCapture(down.pointerId);
      this.#held = handle;
      handle.onpointermove = ({ clientX, clientY }) => {
        const right = Math.min(Math.max(clientX, limits.left), limits.right) - down.clientX;
        const up = down.clientY - Math.min(Math.max(clientY, limits.top), limits.bottom);
        dragged ||= Math.hypot(right, up) >= (LEAST_DRAG_PIXELS[down.pointerType] ?? LEAST_DRAG_PIXELS.other);
        if (dragged) this.#shift(site, part, from, [right / this.#view.scale, up / this.#view.scale]);
      };
      handle.onpointerup = () => this.#send(site);
      handle.onpointercancel = () => this.#cancel(site);
    };
    handle.onlostpointercapture = () => this.#release();
    handle.onkeydown = (event) => {
      if (event.key === "Escape" && this.#cancel(site)) {
        handle.onpointermove = null;
        event.stopPropagation();
      }
      const [direction, from] = [ARROWS[event.key], this.#present(site)];
      if (!direction || !from || event.altKey || this.dragging) return;
      event.preventDefault();
      const step = this.#view.grid / (event.shiftKey ? 1 : 10);
      const draft = this.#shift(site, part, from, direction.map((sign) => sign * step));
      draft.timer = setTimeout(() => this.#send(site), KEY_PAUSE_MS);
    };
  }

  /** Abandon a move whose handle has gone. */
  keepOnly(nodes) {
    const gone = [...this.#drafts.keys()].filter((site) => !nodes.some((node) => node.site === site));
    for (const site of gone) {
      clearTimeout(this.#drafts.get(site).timer);
      this.#drafts.delete(site);
    }
    if (!this.dragging) this.#release();
  }

  #release() {
    if (this.#held) this.#held.onpointermove = this.#held.onpointerup = this.#held.onpointercancel = null;
    this.#held = null;
  }

  #present(site) {
    const node = this.#operator.steers && this.#operator.run.nodes.find((one) => one.site === site);
    return node && this.placeOf(node);
  }

  #shift(site, part, from, by) {
    const earlier = this.#drafts.get(site);
    clearTimeout(earlier?.timer);
    const digits = Math.max(0, 2 - Math.floor(Math.log10(this.#view.grid)));
    const moved = (point) => point.map((value, axis) => Number((value + by[axis]).toFixed(digits)));
    const { gateway } = this.#operator.run.nodes.find((one) => one.site === site) ?? {};
    const moving = gateway ? ENDS.tx : ENDS[part]; // a gateway stays where it is
    const place = from.map((point, end) => (moving.includes(end) ? moved(point) : point));
    const ends = new Set([...(earlier && !earlier.sent ? earlier.ends : []), ...moving]);
    const draft = { place, ends, sent: false };
    this.#drafts.set(site, draft);
    this.#redraw();
    return draft;
  }

  #cancel(site) {
    const draft = this.#drafts.get(site);
    if (!draft || draft.sent) return false;
    this.#drop(site, draft);
    return true;
  }

  #drop(site, draft) {
    clearTimeout(draft.timer);
    if (this.#drafts.get(site) === draft) this.#drafts.delete(site);
    this.#redraw();
  }

  async #send(site) {
    const draft = this.#drafts.get(site);
    if (!draft || draft.sent) return;
    draft.sent = true;
    const [tx, rx] = draft.place.map((point, end) => (draft.ends.has(end) ? point : null));
    const applied = await this.#operator.act({ type: "move", site, tx, rx });
    setTimeout(() => this.#drop(site, draft), applied ? CATCH_UP_MS : 0);
  }
}
