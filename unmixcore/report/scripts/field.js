// The part of the sky that is on show and the chosen pixel, which all maps share.

import { data } from "./data.js";
import { clamp } from "./numbers.js";
import { describeSky } from "./sky.js";
import { state, update } from "./state.js";

const FEWEST_PIXELS = 3;

export const chosenPoint = () => [data.pixels.x[state.pixel], data.pixels.y[state.pixel]];

/** A pixel's place in the whole cube, of which the maps may be a part. */
export const inCube = (x, y) => [x + data.field.left, y + data.field.bottom];

export function namePixel(...point) {
  const [x, y] = inCube(...point);
  return `x = ${x}, y = ${y}`;
}

export const locatePixel = (x, y) => [namePixel(x, y), describeSky(x, y)].filter(Boolean);

/** Of the pixels that the page holds and `allowed` accepts, the nearest; -1 if there is none. */
function nearestHeld(x, y, allowed = () => true) {
  let [nearest, least] = [-1, Infinity];
  data.pixels.x.forEach((heldX, n) => {
    const heldY = data.pixels.y[n];
    const distance = (heldX - x) ** 2 + (heldY - y) ** 2;
    if (distance < least && allowed(heldX, heldY)) [nearest, least] = [n, distance];
  });
  return nearest;
}

export function choosePixel(x, y) {
  const pixel = nearestHeld(x, y);
  const isHeld = data.pixels.x[pixel] === x && data.pixels.y[pixel] === y;
  update({ pixel, asked: isHeld ? null : [x, y] });
}

/** Go to the next held pixel in a direction, and keep it in view. */
export function movePixel(dx, dy) {
  const [x, y] = chosenPoint();
  const pixel = nearestHeld(x + dx, y + dy, (toX, toY) => (toX - x) * dx + (toY - y) * dy > 0);
  if (pixel < 0) return;
  update({ pixel, asked: null });
  if (!isInView(...chosenPoint())) zoomViewAtPixel(1);
}

export function isInView(x, y) {
  const { left, right, bottom, top } = state.view;
  return x >= left && x < right && y >= bottom && y < top;
}

function showView(x, y, width, height) {
  const span = (middle, wanted, most) => {
    const length = Math.min(Math.max(Math.round(wanted), FEWEST_PIXELS), most);
    const first = clamp(Math.round(middle - length / 2), 0, most - length);
    return [first, first + length];
  };
  const [left, right] = span(x, width, data.field.columns);
  const [bottom, top] = span(y, height, data.field.rows);
  update({ view: { left, right, bottom, top } });
}

export function zoomViewTo([x0, y0], [x1, y1]) {
  showView((x0 + x1) / 2, (y0 + y1) / 2, Math.abs(x1 - x0), Math.abs(y1 - y0));
}

export function zoomViewAtPixel(factor) {
  const { left, right, bottom, top } = state.view;
  const [x, y] = chosenPoint();
  const side = Math.max(right - left, top - bottom) / factor;
  showView(x + 0.5, y + 0.5, side, side);
}
