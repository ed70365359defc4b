// Hovering, clicking and dragging on a figure, by mouse or finger, and the readout they fill.

const LEAST_DRAG = 6; // pixels; less is a click by an unsteady hand
const readout = document.getElementById("readout");
let owner = null; // the element that the readout is about, and where that was when it was shown

/** The readout keeps to its own side of the docked panel's heading, which has the Close button. */
function roomFor(element, corner) {
  const docked = document.querySelector(".docked");
  const bottom = document.documentElement.clientHeight;
  if (docked?.contains(element)) return [corner.top, bottom];
  return [0, docked?.getBoundingClientRect().top ?? bottom];
}

/** Show lines of {text, colour} beside a point of an element. */
export function showReadout(element, point, lines) {
  readout.replaceChildren(
    ...lines.map(({ text, colour }) => {
      const line = Object.assign(document.createElement("div"), { textContent: text });
      if (colour) line.style.borderLeftColor = colour;
      return line;
    }),
  );
  readout.hidden = false;
  const corner = element.getBoundingClientRect();
  owner = { element, top: corner.top };
  const beside = (at, size, [first, last]) =>
    at + 14 + size < last ? at + 14 : Math.max(Math.min(at - 14, last) - size, first);
  const across = [0, document.documentElement.clientWidth];
  const down = roomFor(element, corner);
  readout.style.left = `${beside(corner.left + point.x, readout.offsetWidth, across)}px`;
  readout.style.top = `${beside(corner.top + point.y, readout.offsetHeight, down)}px`;
}

export function hideReadout() {
  readout.hidden = true;
}

/**
 * Points are {x, y} within the element. `drag(from, to)` follows a drag, `drop(from, to)` ends
 * it, and `leave()` clears whatever `hover` or `drag` showed.
 */
export function followPointer(element, { hover, click, drag, drop, leave }) {
  let start = null;
  const pointOf = (event) => {
    const corner = element.getBoundingClientRect();
    return { x: event.clientX - corner.left, y: event.clientY - corner.top };
  };
  const dragged = (to) =>
    drag && start && Math.hypot(to.x - start.x, to.y - start.y) >= LEAST_DRAG;
  const clear = () => {
    start = null;
    hideReadout();
    leave?.();
  };
  element.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    start = pointOf(event);
    element.setPointerCapture(event.pointerId);
  });
  element.addEventListener("pointermove", (event) => {
    const point = pointOf(event);
    if (dragged(point)) drag(start, point);
    else hover(point);
  });
  element.addEventListener("pointerup", (event) => {
    const [from, to] = [start, pointOf(event)];
    const wasDrag = dragged(to);
    clear();
    if (wasDrag) drop(from, to);
    else if (from) {
      click?.(from);
      hover(from);
    }
  });
  // A lifted finger leaves at once, and what it asked about should stay.
  element.addEventListener("pointerleave", (event) => event.pointerType !== "touch" && clear());
  element.addEventListener("pointercancel", clear);
  // A tap on another figure has filled the readout before this one loses the focus.
  element.addEventListener("blur", () => {
    if (owner?.element === element) hideReadout();
    leave?.();
  });
}

/** Call `actions[key](stride)`, where Shift makes the stride long. */
export function followKeys(element, actions) {
  element.addEventListener("keydown", (event) => {
    const action = actions[event.key === "=" ? "+" : event.key];
    if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action(event.shiftKey ? 10 : 1);
  });
}

const hasMoved = () => owner?.element.getBoundingClientRect().top !== owner?.top;
addEventListener("scroll", () => hasMoved() && hideReadout(), { passive: true });
