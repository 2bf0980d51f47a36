// The plan of the building, and where it puts each moving site in any slot.

import { cornersOf } from "./map-view.js";

export class Plan {
  state = null; // "current", "outdated" while the monitor works out the next, or "missing"
  walls = [];
  tracks = new Map(); // by site
  coverage = null;
  corners = []; // of the box around the walls and the paths

  /** The monitor sends only the parts that have changed. */
  take({ tracks, ...parts } = {}) {
    Object.assign(this, parts);
    if (tracks) this.tracks = new Map(tracks.map((track) => [track.name, track]));
    if (!tracks && !parts.walls) return;
    const waypoints = [...this.tracks.values()].flatMap(({ path }) => path.map(([, x, y]) => [x, y]));
    this.corners = cornersOf([...this.walls.flatMap((wall) => wall.points), ...waypoints]);
  }

  /** A record gives a moving site's place and gateway only for its own slot. This brings them up to now. */
  upToDate(run) {
    const nodes = run.nodes.map((node) => (node.moving ? this.nodeAt(node, run.slots) : node));
    return { ...run, nodes };
  }

  /** The node with its place and its gateway in this slot. `followed` says that the gateway is that slot's. */
  nodeAt(node, slot) {
    const track = this.tracks.get(node.site);
    if (!track) return node;
    const followed = this.state === "current"; // a change can alter its handovers, but never its path
    const gateway = (followed && gatewayAt(track, slot)) || node.gateway;
    return { ...node, place: [...placeAt(track, slot), ...node.place.slice(2)], gateway, followed };
  }
}

/** It waits at its first waypoint and at its last. */
function placeAt({ path, lap_slots: lap }, slot) {
  const moment = lap ? slot % lap : slot;
  const row = latestRow(path, moment);
  const [from, to] = [path[row] ?? path[0], path[row + 1] ?? path.at(-1)];
  const share = to[0] > from[0] ? (moment - from[0]) / (to[0] - from[0]) : 0;
  return [1, 2].map((axis) => from[axis] + share * (to[axis] - from[axis]));
}

/** Every later lap is like the second. */
function gatewayAt({ handovers, lap_slots: lap }, slot) {
  return handovers[latestRow(handovers, lap && slot >= lap ? lap + (slot % lap) : slot)]?.[1];
}

/** Of rows that begin with rising slots: the last that is not after this one, or -1. */
function latestRow(rows, slot) {
  let [low, high] = [0, rows.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (rows[middle][0] <= slot) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}
