// What the reader has chosen. Every figure is drawn from this and the data.

import { data } from "./data.js";

export const WHOLE_BAND = [0, 1];
export const WHOLE_FIELD = { left: 0, bottom: 0, right: data.field.columns, top: data.field.rows };

export const state = {
  axis: data.axes[0],
  band: WHOLE_BAND, // the part on show, as shares of the way from the first channel to the last
  view: WHOLE_FIELD, // the part on show, in pixels from the maps' corner
  shown: data.groups.map(() => true),
  parts: {}, // for each group of several components, the chosen one, among `data.parts`
  line: 0,
  ratio: [0, 0], // the lines above and below
  stretch: "auto",
  denoised: false,
  detections: true, // outlined in each map, and brighter in the composite
  pixel: 0, // among those whose spectra the page holds
  asked: null, // the pixel that was asked for, if the page does not hold it
};

const watchers = [];

/** Call `react` whenever one of these keys changes. */
export function watch(keys, react) {
  watchers.push({ keys, react });
}

export function update(changes) {
  Object.assign(state, changes);
  for (const { keys, react } of watchers) {
    if (keys.some((key) => key in changes)) react();
  }
}
