// A figure along the spectral axis: it zooms with all others, and reads out each channel.

import {
  CHANNELS,
  bandChannels,
  bandRange,
  bringIntoBand,
  joined,
  nearestChannel,
  zoomBandAt,
  zoomBandTo,
} from "./band.js";
import { chartBox, drawAcross, drawSeries, drawUp } from "./chart.js";
import { saveCsv, spectrumColumns } from "./csv.js";
import { data } from "./data.js";
import { clamp, extent, formatTo, withUnit } from "./numbers.js";
import { followKeys, followPointer, showReadout } from "./pointer.js";
import { WHOLE_BAND, state, update } from "./state.js";
import {
  TITLE_HEIGHT,
  addOverlay,
  addSurface,
  drawSegments,
  drawText,
  drawWithin,
} from "./surface.js";

const MOST_READOUT_LINES = 12;

/** From zero or below to the highest value on show. Series that are `loose` may run off it. */
function rangeOf(series, channels) {
  const curves = series.filter(({ loose }) => !loose).flatMap((one) => [one.values, one.upper]);
  const shown = curves.filter(Boolean).map((values) => channels.map((n) => values[n]));
  const [low, high] = extent([0], ...shown);
  const margin = 0.05 * (high - low);
  return margin ? [low - margin, high + margin] : [0, 1];
}

function shadeUnfitted(context, box, { xs, channels }) {
  context.beginPath();
  for (const n of channels.filter((n) => !data.curves.channel_used[n])) {
    const [from, to] = [n - 1, n + 1].map((other) => (xs[n] + (xs[other] ?? xs[n])) / 2);
    context.rect(Math.min(from, to), box.top, Math.abs(to - from), box.height);
  }
  context.fillStyle = "#eeeeee";
  context.fill();
}

/** A line where one file's channels give way to another's, and each file's number. */
function markFiles(context, box, { xs, channels }) {
  const files = data.curves.channel_band;
  if (!files) return;
  for (const n of channels.filter((n) => n === channels[0] || files[n] !== files[n - 1])) {
    const x = n === channels[0] ? box.left : (xs[n] + xs[n - 1]) / 2;
    drawSegments(context, [[x, box.top, x, box.top + box.height]], "#cccccc");
    const last = channels.findLast((other) => files[other] === files[n]);
    drawText(context, `file ${files[n]}`, (xs[n] + xs[last]) / 2, box.top + 7);
  }
}

/** Draws panels above each other, and returns the pixel of each channel. */
function drawPanels(context, whole, panels) {
  const xs = state.axis.values.map(
    drawAcross(context, whole, { ...state.axis, range: bandRange() }),
  );
  const frame = { xs, joined, channels: bandChannels(1), width: whole.width };
  const room = whole.height - TITLE_HEIGHT * (panels.length - 1);
  let top = whole.top;
  for (const { series, share = 1, label, unit } of panels) {
    const box = { ...whole, top, height: share * room };
    const placeUp = drawUp(context, box, { label, unit, range: rangeOf(series, bandChannels()) });
    drawWithin(context, box, () => {
      shadeUnfitted(context, box, frame);
      markFiles(context, box, frame);
      drawSegments(context, [[box.left, placeUp(0), box.left + box.width, placeUp(0)]], "#dddddd");
      for (const one of series) drawSeries(context, { ...frame, placeUp }, one);
    });
    top += box.height + TITLE_HEIGHT;
  }
  return xs;
}

function describeChannel(panels, channel) {
  const { values, unit } = state.axis;
  const resolution = Math.abs(values.at(-1) - values[0]) / CHANNELS / 10;
  const first = data.channels[channel];
  const number = data.channelStep > 1 ? `${data.channelStep} channels from` : "channel";
  const named = panels.flatMap((panel) =>
    panel.series.filter(({ name }) => name).map((one) => ({ unit: panel.unit ?? "", ...one })),
  );
  // Of many groups, those that matter in this channel.
  const size = (one) => (one.optional ? Math.abs(one.values[channel]) || 0 : Number.MAX_VALUE);
  const kept = new Set([...named].sort((a, b) => size(b) - size(a)).slice(0, MOST_READOUT_LINES));
  return [
    { text: `${formatTo(values[channel], resolution)} ${unit} · ${number} ${first}` },
    ...named
      .filter((one) => kept.has(one))
      .map((one) => ({
        text: `${one.name}: ${withUnit(one.values[channel], one.unit, one.digits)}`,
        colour: one.colour,
      })),
  ];
}

/** `makePanels()` gives [{label, unit, share, series}], and depends on `keys` of the state. */
export function addSpectrum(element, keys, makePanels, fileName) {
  let box, panels, xs;
  let cursor = Math.floor(CHANNELS / 2);
  addSurface(element, ["axis", "band", ...keys], (context, width, height) => {
    [box, panels] = [chartBox(width, height), makePanels()];
    xs = drawPanels(context, box, panels);
  });
  const placeCursor = addOverlay(element, "cursor");
  const placeSelection = addOverlay(element, "selection");

  element.parentElement
    .querySelector(".save")
    .addEventListener("click", () => saveCsv(fileName(), spectrumColumns(makePanels())));

  const inside = (x) => clamp(x, box.left, box.left + box.width);
  const valueAt = (x) => {
    const [low, high] = bandRange();
    return low + ((inside(x) - box.left) / box.width) * (high - low);
  };
  const read = (channel, y = box.top) => {
    cursor = channel;
    placeCursor({ left: inside(xs[channel]), top: box.top, height: box.height });
    showReadout(element, { x: inside(xs[channel]), y }, describeChannel(panels, channel));
  };
  followPointer(element, {
    hover: ({ x, y }) => read(nearestChannel(valueAt(x)), y),
    drag: (from, to) => {
      const [left, right] = [inside(from.x), inside(to.x)].sort((a, b) => a - b);
      placeSelection({ left, width: right - left, top: box.top, height: box.height });
    },
    drop: (from, to) => zoomBandTo(valueAt(from.x), valueAt(to.x)),
    leave: () => [placeCursor, placeSelection].forEach((place) => place(null)),
  });
  element.addEventListener("dblclick", () => update({ band: WHOLE_BAND }));

  const thenRead = (act) => (stride) => {
    act(stride);
    requestAnimationFrame(() => read(cursor)); // after the drawing that `act` may ask for
  };
  const step = (rightwards) =>
    thenRead((stride) => {
      cursor = clamp(cursor + rightwards * stride * Math.sign(xs.at(-1) - xs[0]), 0, CHANNELS - 1);
      bringIntoBand(cursor);
    });
  followKeys(element, {
    ArrowLeft: step(-1),
    ArrowRight: step(1),
    "+": thenRead(() => zoomBandAt(cursor, 2)),
    "-": thenRead(() => zoomBandAt(cursor, 0.5)),
    0: thenRead(() => update({ band: WHOLE_BAND })),
  });
}
