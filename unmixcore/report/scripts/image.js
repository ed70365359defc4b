// A layer drawn on the sky, with its coordinates, beam and colour bar.

import { data } from "./data.js";
import { clamp, roundTicks, titled } from "./numbers.js";
import { skyAxisAcross, skyTicks } from "./sky.js";
import { state } from "./state.js";
import { GREY, INK, TITLE_HEIGHT, drawDot, drawSegments, drawText, drawWithin } from "./surface.js";

const FRAME = { left: 36, bottom: 38, top: TITLE_HEIGHT, right: 8, bar: 60 };
const MOST_ELONGATION = 8; // a thinner strip is drawn wider than it is

/** The box that the view fills, and the conversions from the maps' pixels to the screen's. */
function placeView(width, height, hasBar) {
  const { left, right, bottom, top } = state.view;
  const roomX = width - FRAME.left - (hasBar ? FRAME.bar : FRAME.right);
  const roomY = height - FRAME.top - FRAME.bottom;
  const aspect = clamp((right - left) / (top - bottom), 1 / MOST_ELONGATION, MOST_ELONGATION);
  const box = { width: Math.min(roomX, roomY * aspect), height: Math.min(roomY, roomX / aspect) };
  box.left = FRAME.left + (roomX - box.width) / 2;
  box.top = FRAME.top + (roomY - box.height) / 2;
  const [zoomX, zoomY] = [box.width / (right - left), box.height / (top - bottom)];
  return {
    box,
    zoomX,
    zoomY,
    toScreen: (x, y) => [box.left + (x - left) * zoomX, box.top + (top - y) * zoomY],
    fromScreen: ({ x, y }) => [left + (x - box.left) / zoomX, top - (y - box.top) / zoomY],
  };
}

/** An image with a dot for each bin, and the first row at the bottom. */
function bitmapOf(columns, rows, colourAt) {
  const image = new ImageData(columns, rows);
  image.data.fill(255);
  for (let row = 0; row < rows; row++) {
    for (let column = 0; column < columns; column++) {
      image.data.set(colourAt(row, column), 4 * ((rows - 1 - row) * columns + column));
    }
  }
  const canvas = Object.assign(document.createElement("canvas"), { width: columns, height: rows });
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

/** The side of a layer's bins, in pixels. */
export const stepOf = (layer) => layer.step ?? data.mapStep;

function drawBins(context, place, layer) {
  const step = stepOf(layer);
  const [rows, columns] = [data.field.rows, data.field.columns].map((n) => Math.ceil(n / step));
  const [width, height] = [columns * step * place.zoomX, rows * step * place.zoomY];
  layer.bitmap ??= bitmapOf(columns, rows, layer.colourAt);
  context.imageSmoothingEnabled = width < columns;
  context.drawImage(layer.bitmap, ...place.toScreen(0, rows * step), width, height);
}

/** The edges between the bins inside a mask and those outside it. */
function drawOutline(context, place, mask) {
  const corner = (column, row) => place.toScreen(column * data.mapStep, row * data.mapStep);
  const edges = [];
  mask.forEach((flags, row) =>
    flags.forEach((flag, column) => {
      const edgeTo = (...end) => edges.push([...corner(column, row), ...corner(...end)]);
      if (column && flag !== flags[column - 1]) edgeTo(column, row + 1);
      if (row && flag !== mask[row - 1][column]) edgeTo(column + 1, row);
    }),
  );
  context.lineCap = "square";
  drawSegments(context, edges, INK, 0.8);
}

function drawBeam(context, { box, zoomX, zoomY }, { major, minor, tilt }) {
  context.save();
  context.translate(
    box.left + 5 + (major * zoomX) / 2,
    box.top + box.height - 5 - (major * zoomY) / 2,
  );
  context.scale(zoomX, -zoomY);
  context.beginPath();
  context.ellipse(0, 0, major / 2, minor / 2, (tilt * Math.PI) / 180, 0, 2 * Math.PI);
  context.restore();
  Object.assign(context, { fillStyle: "#ffffffd9", strokeStyle: INK, lineWidth: 0.8 });
  context.fill();
  context.stroke();
}

/** The title and ticks of the bottom edge (side 0) or the left one (side 1). */
function edgeScale(side, length) {
  const { left, right, bottom, top } = state.view;
  if (data.sky) {
    const axis = side ^ skyAxisAcross();
    const end = side ? [left, top] : [right, bottom];
    const ticks = skyTicks(axis, [left, bottom], end, Math.max(length / 55, 3));
    return { title: data.sky.names[axis], ticks };
  }
  const first = side ? data.field.bottom + bottom : data.field.left + left;
  const count = side ? top - bottom : right - left;
  const ticks = roundTicks(first - 0.5, first + count - 0.5, length / 60, "")
    .ticks.filter(({ value }) => Number.isInteger(value))
    .map(({ value }) => ({ share: (value - first + 0.5) / count, fields: [String(value)] }));
  return { title: `${"xy"[side]} (pixels)`, ticks };
}

function drawEdge(context, box, side) {
  const length = side ? box.height : box.width;
  const base = box.top + box.height;
  const at = (along, out) =>
    side ? [box.left - out, base - along] : [box.left + along, base + out];
  const { title, ticks } = edgeScale(side, length);
  let free = -FRAME.left;
  let before = [];
  for (const { share, fields } of ticks) {
    // Hours or degrees that the label before has given are left out.
    const label = fields.slice(fields.findIndex((field, n) => field !== before[n])).join("");
    const [along, half] = [share * length, context.measureText(label).width / 2];
    drawSegments(context, [[...at(along, 0), ...at(along, 4)]], GREY);
    const middle = side ? Math.max(along, half - 4) : along; // clear of the labels below the map
    if (middle - half < free || middle + half > length + FRAME.right) continue;
    drawText(context, label, ...at(middle, 12), { upright: !side });
    [free, before] = [middle + half + 6, fields];
  }
  drawText(context, title, ...at(length / 2, 28), { upright: !side });
}

function drawColourBar(context, box, width, height, { scale, label, unit }) {
  const length = Math.max(box.height, 0.7 * (height - FRAME.top - FRAME.bottom));
  const [left, middle] = [box.left + box.width + 8, box.top + box.height / 2];
  const shades = bitmapOf(1, 256, (row) => scale.shades(row / 255));
  context.drawImage(shades, left, middle - length / 2, 10, length);
  context.strokeRect(left, middle - length / 2, 10, length);

  const round = roundTicks(...scale.range, length / 45, unit);
  const anchors = scale.anchor ? [{ value: scale.anchor, label: String(scale.anchor) }] : [];
  const taken = [];
  for (const tick of [...anchors, ...round.ticks]) {
    const y = middle + (0.5 - scale.along(tick.value)) * length;
    if (taken.some((other) => Math.abs(other - y) < 14)) continue;
    taken.push(y);
    drawSegments(context, [[left + 10, y, left + 13, y]], GREY);
    drawText(context, tick.label, left + 15, y, { align: "left" });
  }
  const title = titled(label, round.unit);
  const half = Math.min(context.measureText(title).width, width) / 2;
  const centre = clamp(box.left + box.width / 2, half, width - half);
  drawText(context, title, centre, middle - length / 2 - TITLE_HEIGHT / 2 - 2, { most: width });
}

/** Draws a layer, and returns where its pixels went. */
export function drawLayer(context, width, height, layer) {
  const place = placeView(width, height, Boolean(layer.scale));
  const { box } = place;
  drawWithin(context, box, () => {
    drawBins(context, place, layer);
    if (layer.outline) drawOutline(context, place, layer.outline);
    if (data.sky?.beam) drawBeam(context, place, data.sky.beam);
    for (const { x, y, colour } of layer.dots ?? []) {
      drawDot(context, ...place.toScreen(x + 0.5, y + 0.5), 5, colour, "white");
    }
  });
  context.strokeStyle = GREY;
  context.strokeRect(box.left, box.top, box.width, box.height);
  for (const side of [0, 1]) drawEdge(context, box, side);
  if (layer.scale) drawColourBar(context, box, width, height, layer);
  return place;
}
