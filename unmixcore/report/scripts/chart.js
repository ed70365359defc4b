// Axes, and curves on them.

import { decadeTicks, roundTicks, titled } from "./numbers.js";
import { GREY, TITLE_HEIGHT, drawSegments, drawText } from "./surface.js";

const MARGIN = { left: 48, right: 14, top: TITLE_HEIGHT, bottom: 38 };

export function chartBox(width, height) {
  return {
    left: MARGIN.left,
    top: MARGIN.top,
    width: width - MARGIN.left - MARGIN.right,
    height: height - MARGIN.top - MARGIN.bottom,
  };
}

/** Draws the bottom axis, and returns the function from its values to pixels. */
export function drawAcross(context, box, { range: [low, high], label, unit = "", whole }) {
  const place = (value) => box.left + ((value - low) / (high - low)) * box.width;
  const base = box.top + box.height;
  const trial = roundTicks(low, high, box.width / 80, unit);
  const widest = Math.max(...trial.ticks.map(({ label }) => context.measureText(label).width));
  const scale = roundTicks(low, high, box.width / Math.max(80, 1.25 * (widest + 24)), unit);
  const ticks = scale.ticks.filter(({ value }) => !whole || Number.isInteger(value));
  const marks = ticks.map(({ value }) => [place(value), base, place(value), base + 4]);
  drawSegments(context, [[box.left, base, box.left + box.width, base], ...marks], GREY);
  for (const tick of ticks) {
    const text = whole ? String(tick.value) : tick.label;
    const x = place(tick.value);
    const room = box.left + box.width + MARGIN.right - x;
    if (context.measureText(text).width < 2 * room) drawText(context, text, x, base + 13);
  }
  drawText(context, titled(label, scale.unit), box.left + box.width / 2, base + 30);
  return place;
}

/** Draws the left axis, and returns the function from its values to pixels. */
export function drawUp(context, box, { range: [low, high], label, unit = "", logarithmic }) {
  const warp = logarithmic ? Math.log : (value) => value;
  const place = (value) =>
    box.top + ((warp(high) - warp(value)) / (warp(high) - warp(low))) * box.height;
  const scale = (logarithmic ? decadeTicks : roundTicks)(low, high, box.height / 45, unit);
  const marks = scale.ticks.map(({ value }) => [
    box.left - 4,
    place(value),
    box.left,
    place(value),
  ]);
  drawSegments(context, [[box.left, box.top, box.left, box.top + box.height], ...marks], GREY);
  for (const tick of scale.ticks) {
    drawText(context, tick.label, box.left - 7, place(tick.value), { align: "right" });
  }
  // Above the panel, since a long unit would not fit beside a low one.
  const fit = { align: "left", most: box.left + box.width };
  drawText(context, titled(label, scale.unit), 0, box.top - TITLE_HEIGHT / 2 - 2, fit);
  return place;
}

/** Runs of neighbouring channels that have a value. `joined[n]` links channel n to n - 1. */
function runsOf(values, channels, joined) {
  const runs = [];
  let open = false;
  for (const n of channels) {
    const known = Number.isFinite(values[n]);
    if (known && open && joined[n]) runs.at(-1).push(n);
    else if (known) runs.push([n]);
    open = known;
  }
  return runs;
}

/**
 * A series is a line through `values`, a histogram of them if `steps`, or a band from them up to
 * `upper`. The `frame` has the `channels` on show, their pixels `xs`, and `placeUp` for values.
 */
export function drawSeries(context, frame, series) {
  const { xs, channels, joined, placeUp } = frame;
  const { values, upper, colour, steps, dash = [], width = 1.4, opacity = 1 } = series;
  context.save();
  context.beginPath();
  for (const run of runsOf(values, channels, joined)) {
    context.moveTo(xs[run[0]], placeUp(values[run[0]]));
    run.forEach((n, at) => {
      const y = placeUp(values[n]);
      const halfway = (other) => (xs[n] + xs[other ?? n]) / 2;
      if (steps) context.lineTo(halfway(run[at - 1]), y);
      context.lineTo(steps ? halfway(run[at + 1]) : xs[n], y);
    });
    if (upper) for (const n of run.reverse()) context.lineTo(xs[n], placeUp(upper[n]));
  }
  Object.assign(context, { strokeStyle: colour, fillStyle: colour, globalAlpha: opacity });
  // Where channels crowd, a full line would be a solid block.
  context.lineWidth = channels.length > frame.width ? 0.6 * width : width;
  context.setLineDash(dash);
  if (upper) context.fill();
  else context.stroke();
  context.restore();
}
