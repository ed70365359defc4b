// What each figure along the spectral axis shows.

import { data } from "./data.js";
import { meanSpectra, modelAt, noiseAt, scaled } from "./model.js";
import { extent } from "./numbers.js";
import { addSpectrum } from "./spectrum.js";
import { state } from "./state.js";
import { GREY, INK } from "./surface.js";

const FLOAT32_DIGITS = 7;

const observedSeries = (name, values) => ({
  name,
  values,
  colour: GREY,
  width: 1,
  steps: true,
  digits: FLOAT32_DIGITS,
});

/** A line for each component that is switched on. */
function componentSeries(rows, style) {
  return data.components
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
  const rows = data.curves.spectra.map((values) => scaled(values, 1 / extent(values)[1]));
  return [{ label: "Share of its peak", series: componentSeries(rows) }];
}

function componentPanels(n) {
  const { label, colour, ambiguous } = data.components[n];
  const curve = (name) => perAxisUnit(data.curves[name][n]);
  const series = [{ name: label, colour, values: curve("spectra") }];
  if (data.curves.spectra_lower) {
    series.unshift({
      colour,
      opacity: 0.3,
      values: curve("spectra_lower"),
      upper: curve("spectra_upper"),
    });
  }
  for (const name of ambiguous ? ["ambiguity_lower", "ambiguity_upper"] : []) {
    series.unshift({ colour: GREY, width: 1, dash: [1.5, 2.5], values: curve(name), loose: true });
  }
  return [densityPanel(series)];
}

function overlayPanels(n) {
  const { colour } = data.components[n];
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
  const fit = [observedSeries("data", observed), ...componentSeries(parts, { width: 1.2 })];
  if (baseline)
    fit.push({ name: "baseline", colour: INK, width: 1, dash: [5, 3], values: baseline });
  fit.push({ name: "model", colour: INK, values: total });
  const left = [
    { colour: "#0072b2", opacity: 0.18, values: scaled(noise, -1), upper: noise, loose: true },
    {
      ...observedSeries(
        "residual",
        observed.map((value, n) => value - total[n]),
      ),
      digits: 4,
      unit: data.unit,
    },
  ];
  return [
    { label: "Intensity", unit: data.unit, share: 0.72, series: fit },
    { label: "Residual", share: 0.28, series: left },
  ];
}

export function addSpectra(root) {
  let means;
  const meanPanels = () => {
    means ??= meanSpectra();
    const series = [
      observedSeries("data", means[0]),
      { name: "model", colour: INK, values: means[1] },
    ];
    const noise = {
      name: "noise",
      colour: GREY,
      values: data.curves.noise_spectrum,
      unit: data.unit,
    };
    return [
      { label: "Mean", unit: data.unit, share: 0.68, series },
      { label: "Noise", share: 0.32, series: [noise] },
    ];
  };
  const kinds = {
    overview: [["shown"], overviewPanels],
    component: [[], componentPanels],
    overlay: [[], overlayPanels],
    pixel: [["pixel", "shown"], pixelPanels],
    mean: [[], meanPanels],
  };
  for (const element of root.querySelectorAll("[data-spectrum]")) {
    const [keys, makePanels] = kinds[element.dataset.spectrum];
    addSpectrum(element, keys, () => makePanels(Number(element.dataset.component)));
  }
}
