// The part of the spectral axis that is on show. All spectra share it.

import { data } from "./data.js";
import { clamp } from "./numbers.js";
import { state, update } from "./state.js";

export const CHANNELS = data.channels.length;
const FEWEST_CHANNELS = 4;

// Every view of the axis is linear in the others, so that one share is one place in all of them.
function shareOf(value) {
  const { values } = state.axis;
  return (value - values[0]) / (values.at(-1) - values[0]);
}

const shares = state.axis.values.map(shareOf);

/** Whether each channel follows the one before it, rather than a gap between spectral windows. */
export const joined = Array.from(shares, (_, n) => {
  const { values, stretch } = state.axis;
  const widths = data.curves.channel_width;
  const reach = 2 * (widths[n] + widths[n - 1]) * stretch * data.channelStep;
  return Math.abs(values[n] - values[n - 1]) <= reach;
});

/** The least and the greatest value on show. */
export function bandRange() {
  const { values } = state.axis;
  const ends = state.band.map((share) => values[0] + share * (values.at(-1) - values[0]));
  return ends.sort((a, b) => a - b);
}

/** The channels on show, and `beyond` more at each end. */
export function bandChannels(beyond = 0) {
  const first = shares.findIndex((share) => share >= state.band[0]) - beyond;
  const last = shares.findLastIndex((share) => share <= state.band[1]) + beyond;
  return [...shares.keys()].slice(Math.max(first, 0), last + 1);
}

export function nearestChannel(value) {
  const distances = state.axis.values.map((other) => Math.abs(other - value));
  return distances.reduce((best, distance, n) => (distance < distances[best] ? n : best), 0);
}

function showBand(middle, span) {
  const half = clamp(span, Math.min(FEWEST_CHANNELS / CHANNELS, 1), 1) / 2;
  const centre = clamp(middle, half, 1 - half);
  update({ band: [centre - half, centre + half] });
}

export function zoomBandTo(from, to) {
  showBand(shareOf((from + to) / 2), Math.abs(shareOf(to) - shareOf(from)));
}

export function zoomBandAt(channel, factor) {
  showBand(shares[channel], (state.band[1] - state.band[0]) / factor);
}

export function bringIntoBand(channel) {
  if (shares[channel] < state.band[0] || shares[channel] > state.band[1]) zoomBandAt(channel, 1);
}
