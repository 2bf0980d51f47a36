// Elements that keep their identity, and so the focus, while the page updates.

export function make(tag, className = "", ...content) {
  const element = Object.assign(document.createElement(tag), { className });
  element.append(...content);
  return element;
}

export function setAttributes(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) {
    if (element.getAttribute(name) !== String(value)) element.setAttribute(name, value);
  }
  return element;
}

/** A click handler for a button that switches to and fro, which a double click must not do. */
export function toggle(action) {
  return (event) => event.detail > 1 || action();
}

/** Move the focus to the surrounding card before `element` goes. Returns where it went, if it did. */
export function rescueFocus(element) {
  if (!element.contains(document.activeElement)) return null;
  const card = element.parentElement.closest(".card[tabindex], body");
  card.focus({ preventScroll: true });
  return card;
}

/** One child of `parent` for each item, which stays the same element for as long as its key does. */
export class KeyedList {
  #parent;
  #create;
  #elements = new Map();
  #lost = null; // the focus, if its element went: a node that reboots comes back

  constructor(parent, create) {
    [this.#parent, this.#create] = [parent, create];
  }

  get(key) {
    return this.#elements.get(key);
  }

  show(items, keyOf, update) {
    const keys = new Set(items.map(keyOf));
    for (const [key, element] of this.#elements) {
      if (keys.has(key)) continue;
      const focused = document.activeElement;
      const card = rescueFocus(element);
      if (card) this.#lost = { key, element, focused, card };
      element.remove();
      this.#elements.delete(key);
    }
    let next = this.#parent.firstElementChild;
    for (const item of items) {
      const key = keyOf(item);
      const back = this.#lost?.key === key ? this.#lost : null;
      if (!this.#elements.has(key)) this.#elements.set(key, back?.element ?? this.#create(key));
      const element = this.#elements.get(key);
      if (element === next) next = next.nextElementSibling;
      else this.#parent.insertBefore(element, next);
      update(element, item);
      if (back && document.activeElement === back.card) back.focused.focus({ preventScroll: true });
      if (back) this.#lost = null;
    }
  }
}

/** Make the buttons in `group` one stop of the Tab key, with the arrow keys to go between them. */
export function oneTabStop(group) {
  const buttons = () => [...group.querySelectorAll("button")];
  const settle = () => {
    const all = buttons();
    const stop = all.find((one) => one === document.activeElement) ?? all.find((one) => one.tabIndex === 0) ?? all[0];
    for (const button of all) setAttributes(button, { tabindex: button === stop ? 0 : -1 });
  };
  group.addEventListener("focusin", settle);
  group.addEventListener("keydown", (event) => {
    const all = buttons();
    const at = all.indexOf(event.target);
    const to = { ArrowLeft: at - 1, ArrowUp: at - 1, ArrowRight: at + 1, ArrowDown: at + 1, Home: 0, End: all.length - 1 };
    if (!(event.key in to) || event.altKey) return;
    event.preventDefault();
    all[to[event.key]]?.focus();
  });
  return settle; // to be called when the buttons have changed
}

/** Ignore clicks while `action` is under way. A button that is really disabled would lose the focus. */
export function onceAtATime(button, action) {
  button.onclick = async () => {
    if (button.ariaDisabled === "true") return;
    button.ariaDisabled = "true";
    await action().finally(() => (button.ariaDisabled = "false"));
  };
}
