// Sky coordinates, from the grid of unit vectors that sky.py laid over the maps.

import { data } from "./data.js";
import { clamp, multiples, roundStep } from "./numbers.js";

const DEGREE = Math.PI / 180;
const SEXAGESIMAL_STEPS = [1, 2, 5, 10, 20, 30, 60, 120, 300, 600, 1200, 1800, 3600];
const SHORT_NAMES = { DEC: "Dec", GLON: "l", GLAT: "b" };
const EDGE_SAMPLES = 32;

/** Longitude and latitude in degrees, at a point counted in pixels from the maps' corner. */
export function skyAt(x, y) {
  const cells = data.sky.vectors[0].length - 1;
  const [u, v] = [(x / data.field.columns) * cells, (y / data.field.rows) * cells];
  const [i, j] = [u, v].map((at) => clamp(Math.floor(at), 0, cells - 1));
  const along = (row) => row[i] + (u - i) * (row[i + 1] - row[i]);
  const [a, b, c] = data.sky.vectors.map(
    (grid) => along(grid[j]) + (v - j) * (along(grid[j + 1]) - along(grid[j])),
  );
  return [(Math.atan2(b, a) / DEGREE + 360) % 360, Math.atan2(c, Math.hypot(a, b)) / DEGREE];
}

/** Seconds of time or of arc to a degree, or 0 for a coordinate that is written in degrees. */
const secondsPerDegree = (axis) => ({ RA: 240, DEC: 3600 })[data.sky.kinds[axis]] ?? 0;

const decimalsFor = (step) => clamp(Math.ceil(-Math.log10(step) - 1e-9), 0, 9);

/** A coordinate's fields, such as ["+68", "10", "07.5"], to show a change of `resolution`. */
function angleFields(axis, angle, resolution) {
  const degrees = axis ? angle : (angle + 360) % 360;
  const sign = axis ? (degrees < 0 ? "−" : "+") : "";
  const perDegree = secondsPerDegree(axis);
  if (!perDegree) return [sign + Math.abs(degrees).toFixed(decimalsFor(resolution))];
  const decimals = decimalsFor(resolution * perDegree);
  const seconds = Number((Math.abs(degrees) * perDegree).toFixed(decimals)) % (360 * perDegree);
  const twoDigits = (value) => String(Math.floor(value)).padStart(2, "0");
  const rest = (seconds % 60).toFixed(decimals).padStart(decimals ? decimals + 3 : 2, "0");
  return [sign + twoDigits(seconds / 3600), twoDigits((seconds / 60) % 60), rest];
}

/** A tick's fields with their symbols, down to the last one that changes by `step`. */
function tickFields(axis, angle, step) {
  const symbols = data.sky.kinds[axis] === "RA" ? "ʰᵐˢ" : "°′″";
  const seconds = Math.round(step * secondsPerDegree(axis));
  return angleFields(axis, angle, step)
    .map((field, n) => field + symbols[n])
    .slice(0, seconds >= 3600 ? 1 : seconds >= 60 ? 2 : 3);
}

const turnBetween = (from, to) => ((to - from + 540) % 360) - 180;

/** Where a pixel's centre is, to a tenth of a pixel. Empty if that is not known. */
export function describeSky(x, y) {
  if (!data.sky) return "";
  const [here, next] = [skyAt(x + 0.5, y + 0.5), skyAt(x + 1.5, y + 0.5)];
  const east = turnBetween(here[0], next[0]) * Math.cos(here[1] * DEGREE);
  const resolution = Math.hypot(east, next[1] - here[1]) / 10;
  if (!(resolution > 0)) return "";
  const describe = (angle, axis) => {
    const kind = data.sky.kinds[axis];
    const text = angleFields(axis, angle, resolution).join(":");
    return `${SHORT_NAMES[kind] ?? kind} ${text}${secondsPerDegree(axis) ? "" : "°"}`;
  };
  return here.map(describe).join(", ");
}

function angleStep(axis, least) {
  const perDegree = secondsPerDegree(axis);
  const seconds = least * perDegree;
  if (!perDegree) return roundStep(least);
  if (seconds < 1) return roundStep(seconds) / perDegree;
  const step = SEXAGESIMAL_STEPS.find((step) => step >= 0.8 * seconds);
  return (step ?? 3600 * roundStep(seconds / 3600)) / perDegree;
}

/** The coordinate that runs along x. It is the latitude if the field is turned far enough. */
export function skyAxisAcross() {
  const [x, y] = [data.field.columns / 2, data.field.rows / 2];
  const rise = (dx, dy) => Math.abs(skyAt(x + dx, y + dy)[1] - skyAt(x, y)[1]);
  return Number(rise(0.5, 0) > rise(0, 0.5));
}

/** About `count` ticks along an edge, each at a `share` of the way between two points. */
export function skyTicks(axis, [x0, y0], [x1, y1], count) {
  const angles = [];
  for (let n = 0; n <= EDGE_SAMPLES; n++) {
    const angle = skyAt(x0 + ((x1 - x0) * n) / EDGE_SAMPLES, y0 + ((y1 - y0) * n) / EDGE_SAMPLES)[
      axis
    ];
    const before = angles.at(-1);
    angles.push(Number.isFinite(before) ? before + turnBetween(before, angle) : angle);
  }
  const known = angles.filter(Number.isFinite);
  const [low, high] = [Math.min(...known), Math.max(...known)];
  if (!(high > low)) return [];
  const step = angleStep(axis, (high - low) / count);
  const ticks = multiples(low, high, step).flatMap((angle) => {
    const n = angles.findIndex((from, n) => (from - angle) * (angles[n + 1] - angle) <= 0);
    const share = (n + (angle - angles[n]) / (angles[n + 1] - angles[n])) / EDGE_SAMPLES;
    return n < 0 ? [] : [{ share, fields: tickFields(axis, angle, step) }];
  });
  return ticks.sort((a, b) => a.share - b.share);
}
