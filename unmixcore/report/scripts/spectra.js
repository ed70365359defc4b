// What each figure along the spectral axis shows.

import { data } from "./data.js";
import { chosenPoint, inCube } from "./field.js";
import { meanSpectra, modelAt, noiseAt, scaled } from "./model.js";
import { extent } from "./numbers.js";
import { addSpectrum } from "./spectrum.js";
import { state } from "./state.js";
import { GREY, INK } from "./surface.js";

const FLOAT32_DIGITS = 7;
const MODEL = data.curves.baseline_shapes?.length ? "model with baseline" : "model";

const observedSeries = (name, values) => ({
  name,
  values,
  colour: GREY,
  width: 1,
  steps: true,
  digits: FLOAT32_DIGITS,
});

/** A line for each group that is switched on. */
function groupSeries(rows, style) {
  return data.groups
    .map(({ label, colour }, n) => ({
      name: label,
      colour,
      values: rows[n],
      optional: true,
      ...style,
    }))
    .filter((_, n) => state.shown[n]);
}

// Spectra integrate to one over whichever axis is on show.
const perAxisUnit = (values) => scaled(values, 1 / state.axis.stretch);
const densityPanel = (series) => ({
  label: "Spectrum",
  unit: `per ${state.axis.unit || "channel"}`,
  series,
});

function overviewPanels() {
  const rows = data.curves.spectra.map((values, n) =>
    scaled(values, data.groups[n].sign / extent(values)[1]),
  );
  return [{ label: "Share of its own peak", series: groupSeries(rows) }];
}

/** Row `n` of some curves, with its band. An absorber's is drawn downwards. */
function bandedPanels(curves, n, { label, colour, sign, ambiguous }) {
  const curve = (name) => scaled(perAxisUnit(curves[name][n]), sign);
  const [lower, upper] = sign > 0 ? ["lower", "upper"] : ["upper", "lower"];
  const series = [{ name: label, colour, values: curve("spectra") }];
  if (curves.spectra_lower) {
    const [values, top] = [curve(`spectra_${lower}`), curve(`spectra_${upper}`)];
    series.unshift({ saved: "band", colour, opacity: 0.3, values, upper: top });
  }
  for (const side of ambiguous ? [upper, lower] : []) {
    const saved = `fits as well, ${side === lower ? "lower" : "upper"}`;
    const values = curve(`ambiguity_${side}`);
    series.unshift({ saved, colour: GREY, width: 1, dash: [1.5, 2.5], values, loose: true });
  }
  return [densityPanel(series)];
}

const groupPanels = (n) => bandedPanels(data.curves, n, data.groups[n]);

function partPanels(group) {
  const n = state.parts[group];
  return bandedPanels(data.partCurves, n, { ...data.parts[n], colour: data.groups[group].colour });
}

function overlayPanels(n) {
  const { colour } = data.groups[n];
  const others = data.overlays.map(({ method, spectra, dash }) => ({
    name: method,
    colour: INK,
    width: 1,
    dash,
    values: perAxisUnit(spectra[n]),
  }));
  const own = {
    name: data.method,
    colour,
    width: 2.5,
    values: perAxisUnit(data.curves.spectra[n]),
  };
  return [densityPanel([own, ...others])];
}

function pixelPanels() {
  const observed = data.pixels.data[state.pixel];
  const { parts, baseline, total } = modelAt(state.pixel);
  const noise = noiseAt(state.pixel);
  const fit = [observedSeries("data", observed), ...groupSeries(parts, { width: 1.2 })];
  if (baseline)
    fit.push({ name: "baseline", colour: INK, width: 1, dash: [5, 3], values: baseline });
  fit.push({ name: MODEL, colour: INK, values: total });
  const residual = observed.map((value, n) => value - total[n]);
  const band = { colour: "#0072b2", opacity: 0.18, values: scaled(noise, -1), upper: noise };
  const left = [
    { ...band, saved: "1 sigma of noise", loose: true },
    { ...observedSeries("residual", residual), digits: 4 },
  ];
  return [
    { label: "Intensity", unit: data.unit, share: 0.72, series: fit },
    { label: "Residual", unit: data.unit, share: 0.28, series: left },
  ];
}

export function addSpectra(root) {
  let means;
  const meanPanels = () => {
    means ??= meanSpectra();
    const series = [
      observedSeries("data", means[0]),
      { name: MODEL, colour: INK, values: means[1] },
    ];
    const noise = { name: "noise", colour: GREY, values: data.curves.noise_spectrum };
    return [
      { label: "Mean", unit: data.unit, share: 0.68, series },
      { label: "Noise", unit: data.unit, share: 0.32, series: [noise] },
    ];
  };
  const kinds = {
    overview: [["shown"], overviewPanels],
    group: [[], groupPanels],
    part: [["parts"], partPanels, (n) => `spectrum of ${data.parts[state.parts[n]].label}`],
    overlay: [[], overlayPanels],
    pixel: [["pixel", "shown"], pixelPanels, () => `pixel ${inCube(...chosenPoint())}`],
    mean: [[], meanPanels],
  };
  for (const element of root.querySelectorAll("[data-spectrum]")) {
    const [keys, makePanels, nameOf] = kinds[element.dataset.spectrum];
    const place = Number(element.dataset.place);
    const fileName = () => nameOf?.(place) ?? element.getAttribute("aria-label");
    addSpectrum(element, keys, () => makePanels(place), fileName);
  }
}
