// A canvas that fills an element, and is drawn again when its size or the state changes.

import { watch } from "./state.js";

export const INK = "#222222";
export const GREY = "#8a8a8a";
export const TITLE_HEIGHT = 24;
const FONT = "12px system-ui, sans-serif";
const LEAST_DENSITY = 2; // so that print is sharp, whatever the screen

const painters = new Map();
const stale = new Set();

function paintStale() {
  for (const paint of stale) paint();
  stale.clear();
}

function repaintSoon(paint) {
  if (!stale.size) requestAnimationFrame(paintStale);
  stale.add(paint);
}

const resizes = new ResizeObserver((entries) => {
  for (const { target } of entries) painters.get(target)();
});

// Paper has its own layout, and no frame is drawn between that and the printing.
matchMedia("print").addEventListener("change", () => painters.forEach((paint) => paint()));

/** `draw(context, width, height)` works in CSS pixels, and depends on these keys of the state. */
export function addSurface(element, keys, draw) {
  const canvas = element.appendChild(document.createElement("canvas"));
  const paint = () => {
    const { clientWidth: width, clientHeight: height } = element;
    if (!width || !height) return;
    const density = Math.max(devicePixelRatio, LEAST_DENSITY);
    canvas.width = Math.round(width * density);
    canvas.height = Math.round(height * density);
    const context = canvas.getContext("2d");
    context.scale(density, density);
    context.font = FONT;
    context.lineJoin = "round";
    draw(context, width, height);
  };
  painters.set(element, paint);
  resizes.observe(element);
  watch(keys, () => repaintSoon(paint));
}

/** A marker above a canvas, which moves without a new drawing. A box of null hides it. */
export function addOverlay(element, className) {
  const overlay = Object.assign(document.createElement("div"), { className, hidden: true });
  element.append(overlay);
  return (box) => {
    overlay.hidden = !box;
    for (const [side, pixels] of Object.entries(box ?? {})) overlay.style[side] = `${pixels}px`;
  };
}

export function drawText(context, text, x, y, { align = "center", upright = true, most } = {}) {
  context.save();
  Object.assign(context, { textAlign: align, textBaseline: "middle", fillStyle: INK });
  context.translate(x, y);
  if (!upright) context.rotate(-Math.PI / 2);
  context.fillText(text, 0, 0, most);
  context.restore();
}

/** Straight lines, each as [x0, y0, x1, y1]. */
export function drawSegments(context, segments, colour = INK, width = 1) {
  context.beginPath();
  for (const [x0, y0, x1, y1] of segments) {
    context.moveTo(x0, y0);
    context.lineTo(x1, y1);
  }
  Object.assign(context, { strokeStyle: colour, lineWidth: width });
  context.stroke();
}

export function drawDot(context, x, y, radius, fill, edge = fill) {
  context.beginPath();
  context.arc(x, y, radius, 0, 2 * Math.PI);
  Object.assign(context, { fillStyle: fill, strokeStyle: edge, lineWidth: 1.2 });
  context.fill();
  context.stroke();
}

export function drawWithin(context, box, draw) {
  context.save();
  context.beginPath();
  context.rect(box.left, box.top, box.width, box.height);
  context.clip();
  draw();
  context.restore();
}
