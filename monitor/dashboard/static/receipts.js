// What became of the operator's latest wish. It has room of its own in the header, and then goes.

import { make } from "./elements.js";
import { byId } from "./text.js";

const SHOWN_MS = { good: 6000, warn: 12000, bad: 12000 };
const GLANCE_MS = 1500; // a refusal is not pushed out by a receipt that follows within this time

const receipts = byId("receipts");

/** Show a receipt in place of the earlier ones. One with the tone "wait" stays until it is removed. */
export function tell(text, tone) {
  for (const earlier of receipts.querySelectorAll(":not(.wait)")) {
    const unread = earlier.matches(".bad") && tone !== "bad" && performance.now() - earlier.shownAt < GLANCE_MS;
    if (!unread) earlier.remove();
  }
  const receipt = receipts.appendChild(Object.assign(make("p", tone, text), { shownAt: performance.now() }));
  const expire = () => (receipt.matches(":hover") ? setTimeout(expire, GLANCE_MS) : receipt.remove());
  if (tone in SHOWN_MS) setTimeout(expire, SHOWN_MS[tone]);
  return receipt;
}

/** The channel broker begins some reasons with a key of the scenario, which the page does not show. */
export const refuse = (reason) => tell(`Refused: ${reason.replace(/^\w+(\.\w+)+: /, "")}`, "bad");

/** Whether the form's numbers are within their fields' limits. If not, it says which is wrong. */
export function accepted(form) {
  const field = form.querySelector("input:invalid");
  if (!field) return true;
  const [least, most] = [field.min, field.max].map((limit) => Number(limit).toLocaleString("en"));
  const kind = field.step === "any" ? "a number" : "a whole number";
  refuse(`${field.ariaLabel.toLowerCase()} must be ${kind} from ${least} to ${most}${field.dataset.because ?? ""}`);
  field.focus();
  return false;
}
