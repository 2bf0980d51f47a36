// Numbers as text, and text into the page. Nothing here or elsewhere writes HTML.

export const UNKNOWN = "–";
export const byId = (id) => document.getElementById(id);

const known = (format) => (value, ...rest) => (value == null ? UNKNOWN : format(value, ...rest));
const formatter = (options) => known(new Intl.NumberFormat("en", options).format);

export const whole = formatter({ maximumFractionDigits: 0 });
// As in the reports, a battery's life is rounded down.
export const life = formatter({ maximumFractionDigits: 0, roundingMode: "floor" });
export const compact = formatter({ notation: "compact", maximumSignificantDigits: 10 });
const significant = formatter({ maximumSignificantDigits: 7 });
export const precise = (value) => (Math.abs(value) >= 1e6 ? whole(value) : significant(value));
export const fixed = known((value, digits) => value.toFixed(digits));
export const percent = known((value, digits = 1) => `${(100 * value).toFixed(digits)}%`);
/** A share of packets, rounded down, so that only a link that lost nothing shows 100%. */
export const delivery = known((share) => {
  const hundredths = Math.min(Math.floor(1e4 * share + 1e-6), share < 1 ? 9999 : 1e4);
  return `${(hundredths / 100).toFixed(2)}%`;
});
/** What a busy link delivers, from 0 to 1, rounded down as well. */
export const reward = known((value) => (Math.floor(1e4 * value + 1e-6) / 1e4).toFixed(4));
const tenths = formatter({ maximumFractionDigits: 1 });
/** A latency in ms, rounded up. */
export const milliseconds = known((ms) => tenths(Math.ceil(10 * ms - 1e-6) / 10));
export const count = (number, noun) => `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;

export const bitRate = known((bps) => {
  const [scale, prefix] = bps >= 1e6 ? [1e6, "M"] : bps >= 1e3 ? [1e3, "k"] : [1, ""];
  return `${(bps / scale).toFixed(1)} ${prefix}bit/s`;
});

export function duration(seconds) {
  const [minutes, hours] = [Math.floor(seconds / 60), Math.floor(seconds / 3600)];
  if (hours) return `${hours} h ${minutes % 60} min`;
  return `${minutes ? `${minutes} min ` : ""}${Math.floor(seconds % 60)} s`;
}

/** Text that has not changed is left alone, so that it can be selected while the page updates. */
export function write(element, text, className) {
  if (element.textContent !== text) element.textContent = text;
  if (className !== undefined) element.className = className;
  return element;
}

/** Give `parent` exactly `length` children, keeping those it has. */
export function children(parent, tag, length) {
  while (parent.children.length > length) parent.lastElementChild.remove();
  while (parent.children.length < length) parent.append(document.createElement(tag));
  return [...parent.children];
}

export function list(parent, tag, items, show) {
  children(parent, tag, items.length).forEach((child, index) => show(child, items[index]));
}

/** Names in a row, as in "1, 2 and 5 more". */
export function listed(names, most = 8) {
  const shown = names.length > most + 1 ? [...names.slice(0, most), `${names.length - most} more`] : names;
  return [shown.slice(0, -1).join(", "), shown.at(-1)].filter((part) => part || part === 0).join(" and ");
}

/** The noun before its names, as in "site 3" or "sites 1 and 3". */
export const named = (noun, names) => `${noun}${names.length > 1 ? "s" : ""} ${listed(names)}`;
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** The time that so many slots stand for, which is not the time that they took to play. */
export function networkTime(slots, slotMs) {
  const seconds = (slots * slotMs) / 1000;
  return seconds < 60 ? `${Number(seconds.toPrecision(3))} s` : duration(seconds).replace(/ 0 \w+$/, "");
}

/** What a link delivered, in the form that its kind of run uses. */
export const share = (value, run) => (run.traffic ? delivery(value) : reward(value));
