// The charts: four of the run, and up to two of a chosen node. They share one range of slots and one cursor.

import { nodeColour, pageColour } from "./colours.js";
import { averaged, packetAverages, siteAverages } from "./history.js";
import { byId, compact, count, delivery, fixed, networkTime, percent, precise, share, whole, write } from "./text.js";

const HEIGHT = 190;
const ROW_HEIGHT = 6; // the least for a channel, until the charts are twice as tall
const FONT = "12px system-ui, sans-serif";
const UNSHADED = ["exploitation", "unreported"];
const MOST_FULL_MARKS = 24; // more would hide the lines, so they shrink to ticks

const colour = (name) => () => pageColour(name);
const steps = uPlot.paths.stepped({ align: -1 });
const line = (name, more) => ({ stroke: colour(name), width: 1.75, points: { show: false }, ...more });
const percentLabels = (ticks) => ticks.map((tick) => (tick > 1.000001 ? null : `${precise(100 * tick)}%`));
const tickLabels = (ticks) => {
  const format = ticks.every((tick) => compact(tick).length <= 5) ? compact : precise;
  return ticks.map((tick) => (tick === null ? null : format(tick)));
};
const axis = (more) => ({
  font: FONT,
  stroke: colour("muted"),
  grid: { stroke: colour("grid"), width: 1 },
  ticks: { show: false },
  values: (_, ticks) => tickLabels(ticks),
  ...more,
});
const wholeOnly = (_, ticks) => ticks.map((tick) => (tick % 1 ? null : tick));
// A time is wider than a slot's number, and would be cut off there.
const isAtEdge = ({ width, scales: { x } }, tick) => (width * (x.max - tick)) / (x.max - x.min) < 32;
const axisWidth = (_, labels) => 12 + 7.5 * Math.max(5, ...(labels ?? []).map((l) => String(l).length));
const fromZero = (least) => (_, low, high) => [1.05 * Math.min(0, low), 1.16 * Math.max(least, high)];

export class Charts {
  #history;
  #view = "all"; // or "change", "recent", or [first, last]
  #range = [0, 1];
  #numbers = [];
  #points = [];
  #bins = [];
  #siteBins = [];
  #run = null;
  #site = null; // the index of the chosen node's site
  #plots;

  constructor(history) {
    this.#history = history;
    const byChannel = {
      series: { slot: { paths: () => null, points: { show: false } } },
      range: () => [-0.5, this.#numbers.length - 0.5],
      y: {
        incrs: [1, 2, 3, 4, 5, 8, 10, 20, 50, 100],
        space: 17,
        grid: { show: false },
        values: (_, ticks) => ticks.map((tick) => this.#numbers[Math.round(tick)] ?? ""),
      },
    };
    this.#plots = [
      this.#plot("node-chart", {
        series: {
          own: line("", { paths: steps, stroke: () => nodeColour(this.#site) }),
          target: line("text", { paths: steps, dash: [7, 5], width: 1.5 }),
        },
        ofSite: true,
        range: fromZero(0.1),
        y: { values: (_, ticks) => (this.#run?.traffic ? percentLabels(ticks) : tickLabels(ticks)) },
        read: (bin) => share(bin.own, this.#run),
      }),
      this.#plot("node-channel-chart", {
        ...byChannel,
        ofSite: true,
        draw: (plot) => this.#drawChannels(plot, this.#site),
        read: (bin) => `channel ${this.#numbers[bin.channels[bin.sites.indexOf(this.#site)]] ?? "–"}`,
      }),
      this.#plot("delivery-chart", {
        series: {
          delivery: line("blue", { paths: steps }),
          worst_delivery: line("text", { dash: [7, 5], width: 1.5 }),
        },
        range: (_, low) => {
          const span = Math.max(0.01, 1 - (low ?? 1));
          return [1 - 1.08 * span, 1 + 0.16 * span];
        },
        y: { values: (_, ticks) => percentLabels(ticks) },
        read: (bin) => `${delivery(bin.delivery)}, worst link ${delivery(bin.worst_delivery)}`,
      }),
      this.#plot("latency-chart", {
        series: { latency_ms: line("blue", { paths: steps }) },
        range: fromZero(1),
        read: (bin) => `${fixed(bin.latency_ms, 1)} ms`,
      }),
      this.#plot("worst-chart", {
        series: {
          worst: line("blue", { paths: steps }),
          target: line("text", { paths: steps, dash: [7, 5], width: 1.5 }),
        },
        range: fromZero(0.1),
        read: (bin) => `${fixed(bin.worst, 3)}, γ* ${fixed(bin.target, 3)}`,
      }),
      this.#plot("regret-chart", {
        series: { regret: line("blue") },
        range: fromZero(1),
        follows: true,
        read: (bin) => whole(bin.regret),
      }),
      this.#plot("channel-chart", {
        ...byChannel,
        draw: (plot) => (this.#run?.traffic ? this.#drawLoad(plot) : this.#drawChannels(plot)),
        read: (bin) => count(bin.load?.filter(Boolean).length ?? new Set(bin.channels.filter((c) => c >= 0)).size, "channel"),
      }),
      this.#plot("collision-chart", {
        series: { collided: line("vermillion", { paths: steps }) },
        range: (_, __, high) => [0, Math.min(1.02, 1.16 * Math.max(0.01, high))],
        y: { values: (_, ticks) => percentLabels(ticks) },
        read: (bin) => percent(bin.collided),
      }),
    ];
    for (const button of document.querySelectorAll("[data-view]")) {
      button.onclick = () => this.look(button.dataset.view);
    }
    matchMedia("(prefers-color-scheme: dark)").onchange = () => this.show();
  }

  look(view) {
    this.#view = view;
    this.show();
  }

  show(run = this.#run, site = this.#site) {
    if (!run) return;
    [this.#run, this.#site] = [run, site];
    const { channel_numbers: numbers, slot_length_ms: slotMs, traffic } = run;
    const { end, periods, recentStart } = this.#history;
    const starts = { all: 0, change: periods.at(-1)?.start ?? 0, recent: recentStart };
    const [first, last] = Array.isArray(this.#view) ? this.#view : [starts[this.#view], end];
    this.#range = [first, Math.max(last, first + 1)];
    const resized = numbers.length !== this.#numbers.length;
    this.#numbers = numbers;
    this.#points = this.#history.between(first, last);
    const most = Math.max(100, byId("channel-chart").clientWidth / 1.5);
    this.#bins = traffic ? packetAverages(this.#points, most, slotMs) : averaged(this.#points, most);
    this.#siteBins = site === null ? [] : siteAverages(this.#points, most / 2, site, traffic);
    for (const { plot, keys, fit, bins, figure } of this.#plots) {
      if (!figure.clientWidth) continue;
      if (resized || plot.width !== figure.clientWidth) fit();
      plot.setData(["slot", ...keys].map((key) => bins().map((bin) => bin[key] ?? null)));
    }
    for (const button of document.querySelectorAll("[data-view]")) {
      button.setAttribute("aria-pressed", button.dataset.view === this.#view);
    }
  }

  #plot(id, { series, range, follows, y, draw, read, ofSite }) {
    const figure = byId(id);
    const bins = () => (ofSite ? this.#siteBins : this.#bins);
    const time = (slot) => networkTime(slot, this.#run?.slot_length_ms ?? 0);
    const slotLabels = (plot, ticks) =>
      tickLabels(ticks).map((label, n) => label && (isAtEdge(plot, ticks[n]) ? label : `${label}\n${time(ticks[n])}`));
    const readOut = ({ cursor }) => {
      const bin = bins()[cursor.idx];
      write(figure.querySelector(".readout"), bin ? `slot ${whole(bin.slot)} (${time(bin.slot)}): ${read(bin)}` : "");
    };
    const zoomed = (_, low, high) =>
      follows && this.#range[0] && high - low > 1 ? uPlot.rangeNum(low, high, 0.15, true) : null;
    const options = {
      width: 300,
      height: HEIGHT,
      padding: [6, 14, 0, 0],
      legend: { show: false },
      cursor: {
        y: false,
        points: { show: false },
        sync: { key: "slots" },
        drag: { setScale: false, dist: 6 },
      },
      scales: {
        x: { time: false, range: () => this.#range },
        y: { range: (...extent) => zoomed(...extent) ?? range(...extent) },
      },
      axes: [
        axis({ size: 38, gap: 6, lineGap: 1.2, space: 84, filter: wholeOnly, values: slotLabels }),
        axis({ size: axisWidth, space: 28, ...y }),
      ],
      series: [{}, ...Object.values(series)],
      hooks: {
        drawClear: [(plot) => clipped(plot, () => (draw ? this.#drawJams(plot) : this.#drawPhases(plot)))],
        draw: [(plot) => clipped(plot, () => (draw?.(plot), this.#drawChanges(plot, !draw)))],
        setCursor: [readOut],
        setSelect: [(plot) => this.#zoom(plot)],
      },
    };
    const plot = new uPlot(options, [[], ...Object.keys(series).map(() => [])], figure);
    plot.over.ondblclick = () => this.look("all");
    plot.root.setAttribute("role", "img");
    plot.root.setAttribute("aria-label", `${figure.querySelector("h3").textContent}, by slot`);
    const fit = () => {
      const height = Math.min(2 * HEIGHT, Math.max(HEIGHT, ROW_HEIGHT * this.#numbers.length));
      if (figure.clientWidth) plot.setSize({ width: figure.clientWidth, height });
    };
    new ResizeObserver(fit).observe(figure);
    return { plot, fit, bins, figure, keys: Object.keys(series) };
  }

  #zoom(plot) {
    const { left, width } = plot.select;
    if (!width) return;
    const view = [Math.floor(plot.posToVal(left, "x")), Math.ceil(plot.posToVal(left + width, "x"))];
    // The other charts get the same drag in this turn, and must read it on the old scale.
    setTimeout(() => {
      plot.setSelect({ width: 0, height: 0 }, false);
      this.look(view);
    });
  }

  /** Calls `paint` with each point, and the canvas pixels that the slots up to it take. */
  #eachSpan(plot, paint, points = this.#points) {
    const pixel = (point) => Math.round(plot.valToPos(point.slot, "x", true));
    points.slice(1).forEach((point, before) => {
      const left = pixel(points[before]);
      if (pixel(point) > left) paint(point, left, pixel(point) - left);
    });
  }

  #drawPhases(plot) {
    const { ctx, bbox } = plot;
    ctx.fillStyle = colour("shade")();
    this.#eachSpan(plot, (point, left, width) => {
      if (!UNSHADED.includes(point.phase)) ctx.fillRect(left, bbox.top, width, bbox.height);
    });
  }

  #drawJams(plot) {
    const { ctx, bbox } = plot;
    const row = bbox.height / this.#numbers.length;
    const top = (number) => plot.valToPos(this.#numbers.indexOf(number), "y", true) - row / 2;
    ctx.fillStyle = pageColour("vermillion");
    for (const { jams, left, right } of this.#periodSpans(plot)) {
      for (const { channels, duty } of right > left ? jams : []) {
        ctx.globalAlpha = 0.05 + 0.25 * duty;
        for (const number of channels) ctx.fillRect(left, top(number), right - left, row);
      }
    }
  }

  /** The periods in view, each with the canvas pixels at which its visible part begins and ends. */
  #periodSpans(plot) {
    const [{ periods }, [first, last]] = [this.#history, this.#range];
    const pixel = (slot) => Math.round(plot.valToPos(Math.min(Math.max(slot, first), last), "x", true));
    return periods
      .map((period, n) => ({ ...period, end: periods[n + 1]?.start ?? last }))
      .filter(({ start, end }) => end > first && start <= last)
      .map((period) => ({ ...period, left: pixel(period.start), right: pixel(period.end) }));
  }

  /** Every node's channel, or that of one site's. */
  #drawChannels(plot, only = null) {
    const { ctx, bbox } = plot;
    const row = Math.min(bbox.height / this.#numbers.length, 20 * uPlot.pxRatio);
    const shared = pageColour("text");
    this.#eachSpan(plot, ({ sites, channels }, left, width) => {
      for (const [seat, channel] of channels.entries()) {
        if (channel < 0 || (only !== null && sites[seat] !== only)) continue;
        const several = channels.indexOf(channel) !== channels.lastIndexOf(channel);
        const height = Math.max(1, Math.round(several ? row : 0.6 * row));
        ctx.fillStyle = several ? shared : nodeColour(sites[seat]);
        ctx.fillRect(left, Math.round(plot.valToPos(channel, "y", true) - height / 2), width, height);
      }
    });
  }

  #drawLoad(plot) {
    const { ctx, bbox } = plot;
    const row = Math.min(bbox.height / this.#numbers.length, 20 * uPlot.pxRatio);
    const highest = Math.max(...this.#bins.map(({ load }) => Math.max(0, ...load)));
    ctx.fillStyle = colour("sky")();
    const paint = ({ load }, left, width) =>
      load.forEach((used, channel) => {
        const height = Math.ceil((row * used) / highest);
        ctx.fillRect(left, Math.round(plot.valToPos(channel, "y", true) - height / 2), width, height);
      });
    this.#eachSpan(plot, paint, this.#bins);
  }

  #drawChanges(plot, withLabels) {
    const { ctx, bbox } = plot;
    const [ratio, spans] = [uPlot.pxRatio, this.#periodSpans(plot)];
    const periods = spans.filter(({ start }) => start && start >= this.#range[0]);
    const few = periods.length <= MOST_FULL_MARKS;
    Object.assign(ctx, {
      strokeStyle: colour("purple")(),
      fillStyle: colour("text")(),
      lineWidth: 2 * ratio,
      font: FONT.replace("12", Math.round(11 * ratio)),
      textAlign: "left",
      textBaseline: "top",
    });
    ctx.setLineDash([2 * ratio, 2 * ratio]);
    for (const { left } of periods) {
      ctx.beginPath();
      ctx.moveTo(left, bbox.top);
      ctx.lineTo(left, bbox.top + (few ? bbox.height : 10 * ratio));
      ctx.stroke();
    }
    if (!withLabels || !periods.length) return;
    const fits = (text, room) => ctx.measureText(text).width + 6 * ratio <= room;
    for (const { text, left } of nodeCountLabels(spans, fits)) ctx.fillText(text, left + 4 * ratio, bbox.top + ratio);
  }
}

/** A label for each stretch with one number of nodes, if it fits inside and so covers no other. */
function nodeCountLabels(spans, fits) {
  const starts = spans.filter((span, n) => span.nodes !== spans[n - 1]?.nodes);
  return starts.flatMap(({ nodes, left }, n) => {
    const room = (starts[n + 1]?.left ?? spans.at(-1).right) - left;
    const text = count(nodes, "node");
    return fits(text, room) ? [{ text, left }] : [];
  });
}

function clipped({ ctx, bbox }, draw) {
  ctx.save();
  ctx.beginPath();
  ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
  ctx.clip();
  draw();
  ctx.restore();
}
