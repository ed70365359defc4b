// From values to colours.

import { clamp } from "./numbers.js";

export const BLANK = [217, 217, 217];
export const WHITE = [255, 255, 255];

export const rgbOf = (code) => [1, 3, 5].map((at) => parseInt(code.slice(at, at + 2), 16));

/** Each takes 0 to 0 and 1 to 1. The constants are those of DS9. */
export const STRETCHES = {
  linear: (share) => share,
  sqrt: Math.sqrt,
  asinh: (share) => Math.asinh(10 * share) / Math.asinh(10),
  log: (share) => Math.log1p(1000 * share) / Math.log1p(1000),
};

/** A function from a share between 0 and 1 to a colour, through evenly spaced ones. */
export function ramp(...stops) {
  const table = Array.from({ length: 256 }, (_, level) => {
    const at = (level / 255) * (stops.length - 1);
    const [from, to] = [stops[Math.floor(at)], stops[Math.ceil(at)]];
    return from.map((value, n) => value + (at % 1) * (to[n] - value));
  });
  return (share) => table[Math.round(255 * share)] ?? BLANK;
}

export function shadesOf(code) {
  const hue = rgbOf(code);
  return ramp(
    WHITE,
    hue,
    hue.map((value) => 0.3 * value),
  );
}

/** A colour bar: its `range`, the share `along` it of a value, and the `shades` of a share. */
export function colourScale([low, high], shades, stretch = STRETCHES.linear) {
  const top = high > low ? high : low + (Math.abs(low) || 1);
  const along = (value) => stretch(clamp((value - low) / (top - low), 0, 1));
  return { range: [low, top], shades, along };
}

/** The mean of some hues by their levels, as bright as the highest level. */
export function blend(hues, levels, brightness) {
  const mixed = [0, 0, 0];
  let [total, highest] = [0, 0];
  levels.forEach((level, n) => {
    for (let band = 0; band < 3; band++) mixed[band] += level * hues[n][band];
    total += level;
    highest = Math.max(highest, level);
  });
  return total ? mixed.map((value) => (value * brightness(highest)) / total) : mixed;
}
