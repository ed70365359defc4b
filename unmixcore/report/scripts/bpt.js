// The diagram of Baldwin, Phillips and Terlevich: [O III] / H beta against [N II] / H alpha.

import { chartBox, drawAcross, drawUp } from "./chart.js";
import { saveCsv } from "./csv.js";
import { data } from "./data.js";
import { choosePixel, inCube, locatePixel } from "./field.js";
import { revealInspector } from "./inspector.js";
import { nameRatio, ratioAt } from "./lines.js";
import { extent, formatMeasurement } from "./numbers.js";
import { followPointer, hideReadout, showReadout } from "./pointer.js";
import { INK, addSurface, drawWithin } from "./surface.js";

const USUAL_RANGES = [
  [-1.5, 0.6],
  [-1.2, 1.3],
];
const REACH = 20; // screen pixels within which the pointer finds a point

// Each bounds a class from above: Kauffmann et al. (2003), and Kewley et al. (2001).
const boundary = (pole, top) => (x) => (x < pole ? 0.61 / (x - pole) + top : -Infinity);
const CLASSES = [
  { name: "star formation", colour: "#0072b2", bound: boundary(0.05, 1.3), dash: [5, 4] },
  { name: "composite", colour: "#009e73", bound: boundary(0.47, 1.19), dash: [] },
  { name: "AGN or LINER", colour: "#d55e00" },
];
const bptPairs = () => [data.bpt.slice(0, 2), data.bpt.slice(2)];

/** A bin's two logarithms, their errors and its class. Null if it lacks a line. */
export function bptAt(row, column) {
  const ratios = bptPairs().map((pair) => ratioAt(pair, row, column));
  if (!ratios.every(([value]) => value > 0)) return null;
  const logs = ratios.map(([value]) => Math.log10(value));
  // Far to the left the two curves cross, and what lies above Kewley's is not star formation.
  const kind = CLASSES.find((_, n) =>
    CLASSES.slice(n, -1).every(({ bound }) => logs[1] < bound(logs[0])),
  );
  const errors = ratios.map(([value, error]) => error / value / Math.LN10);
  const pixel = [column, row].map((at) => at * data.detailStep);
  return { logs, errors, kind, pixel };
}

export const describeBpt = ({ logs, errors, kind }) => [
  ...bptPairs().map((pair, n) => ({
    text: `log ${nameRatio(pair)}: ${formatMeasurement(logs[n], errors[n])}`,
  })),
  { text: kind.name, colour: kind.colour },
];

function drawBoundary(context, across, up, [low, high], { bound, dash }) {
  context.beginPath();
  for (let x = low; x < high && bound(x) > -10; x += 0.01) context.lineTo(across(x), up(bound(x)));
  Object.assign(context, { strokeStyle: INK, globalAlpha: 1 });
  context.setLineDash(dash);
  context.stroke();
}

function bptColumns(points) {
  const column = (name, of) => ({ name, values: points.map(of) });
  return [
    ...["x", "y"].map((name, n) => column(name, ({ pixel }) => inCube(...pixel)[n])),
    ...bptPairs().flatMap((pair, n) => [
      column(`log ${nameRatio(pair)}`, ({ logs }) => logs[n]),
      column(`log ${nameRatio(pair)} error`, ({ errors }) => errors[n]),
    ]),
    column("class", ({ kind }) => kind.name),
  ];
}

function addBptKey() {
  for (const { name, colour } of CLASSES) {
    const dot = Object.assign(document.createElement("span"), { className: "dot" });
    const key = Object.assign(document.createElement("span"), { className: "key" });
    dot.style.background = colour;
    key.append(dot, name);
    document.getElementById("bpt-key").append(key, " ");
  }
}

export function addBpt(element) {
  const points = data.details.line_flux[0]
    .flatMap((values, row) => Array.from(values, (_, column) => bptAt(row, column)))
    .filter(Boolean);
  const logsAlong = (n) => points.map(({ logs }) => logs[n]);
  const ranges = USUAL_RANGES.map((usual, n) => extent(usual, logsAlong(n)));
  const [labelX, labelY] = bptPairs().map((pair) => `log ${nameRatio(pair)}`);
  let onScreen;
  addSurface(element, [], (context, width, height) => {
    const box = chartBox(width, height);
    const across = drawAcross(context, box, { range: ranges[0], label: labelX });
    const up = drawUp(context, box, { range: ranges[1], label: labelY });
    onScreen = ({ logs }) => [across(logs[0]), up(logs[1])];
    drawWithin(context, box, () => {
      context.globalAlpha = 0.5;
      for (const point of points) {
        context.fillStyle = point.kind.colour;
        context.fillRect(...onScreen(point).map((at) => at - 1.5), 3, 3);
      }
      for (const kind of CLASSES.slice(0, -1)) drawBoundary(context, across, up, ranges[0], kind);
    });
  });

  const nearest = ({ x, y }) => {
    let [found, least] = [null, REACH];
    for (const point of points) {
      const [left, top] = onScreen(point);
      const distance = Math.hypot(left - x, top - y);
      if (distance < least) [found, least] = [point, distance];
    }
    return found;
  };
  followPointer(element, {
    hover: (at) => {
      const point = nearest(at);
      if (!point) return hideReadout();
      const where = locatePixel(...point.pixel).map((text) => ({ text }));
      showReadout(element, at, [...where, ...describeBpt(point)]);
    },
    click: (at) => {
      const point = nearest(at);
      if (!point) return;
      choosePixel(...point.pixel);
      revealInspector(element);
    },
  });
  element.parentElement
    .querySelector(".save")
    .addEventListener("click", () => saveCsv("bpt", bptColumns(points)));
  addBptKey();
}
