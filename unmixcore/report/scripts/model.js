// The model at one of the pixels whose spectra the page holds.

import { data, unpackRow } from "./data.js";

const { curves, pixels } = data;

export const scaled = (values, factor) => values.map((value) => value * factor);

function sumOf(parts) {
  const total = new Float64Array(data.channels.length);
  for (const part of parts) part.forEach((value, n) => (total[n] += value));
  return total;
}

function emissionOf(group, pixel) {
  const own = pixels.emission[group];
  if (own) return unpackRow(own, pixel);
  return scaled(curves.spectra[group], pixels.abundance[group][pixel]);
}

/** Each group's light, the baseline if there is one, and what the cube should hold of them. */
export function modelAt(pixel) {
  const parts = data.groups.map((_, group) => emissionOf(group, pixel));
  const shapes = curves.baseline_shapes ?? [];
  const terms = shapes.map((shape, n) => scaled(shape, pixels.baseline_maps[n][pixel]));
  const light = sumOf(parts).map((value, n) => value * (curves.transmission?.[n] ?? 1));
  return {
    parts,
    baseline: terms.length ? sumOf(terms) : null,
    total: sumOf([light, ...terms]),
  };
}

/** The typical pixel's noise in each channel, brought to this pixel's level. */
export function noiseAt(pixel) {
  const fitted = curves.noise_spectrum.filter((value, n) => value > 0 && curves.channel_used[n]);
  const typical = Math.sqrt(fitted.reduce((sum, value) => sum + value ** 2, 0) / fitted.length);
  const level = pixels.noise_rms[pixel] / Math.sqrt(data.channelStep);
  return scaled(curves.noise_spectrum, level / typical);
}

/** Clipped noise would raise the model's mean over empty sky, so that is left out. */
function shapedSpectra(pixel) {
  const [row, column] = [pixels.y, pixels.x].map((at) => Math.floor(at[pixel] / data.mapStep));
  return !data.groups.length || data.maps.pixel_used[row][column];
}

/** The means of the data and of the model, over the same voxels. */
export function meanSpectra() {
  const [observed, modelled, counts] = [0, 0, 0].map(() => sumOf([]));
  pixels.data.forEach((spectrum, pixel) => {
    if (!shapedSpectra(pixel)) return;
    const { total } = modelAt(pixel);
    for (let n = 0; n < spectrum.length; n++) {
      if (Number.isNaN(spectrum[n] + total[n])) continue;
      observed[n] += spectrum[n];
      modelled[n] += total[n];
      counts[n] += 1;
    }
  });
  return [observed, modelled].map((sums) => sums.map((sum, n) => sum / counts[n]));
}
