// The measured lines: which is chosen, and the ratios between them.

import { revealPicked } from "./controls.js";
import { data } from "./data.js";
import { locatePixel } from "./field.js";
import { formatMeasurement } from "./numbers.js";
import { state, update, watch } from "./state.js";

const { lines, details } = data;

/** Each line is [flux, error]. NaN unless both are clearly detected. */
function ratioOf([top, topError], [bottom, bottomError]) {
  const isSure = Math.abs(top) > data.sure * topError && Math.abs(bottom) > data.sure * bottomError;
  const value = isSure ? top / bottom : NaN;
  return [value, Math.abs(value) * Math.hypot(topError / top, bottomError / bottom)];
}

/** The ratio of two lines' physical fluxes in one bin, and its error. */
export function ratioAt(pair, row, column) {
  const fluxOf = (n) =>
    [details.line_flux, details.line_flux_error].map((m) => m[n][row][column] * lines[n].weight);
  return ratioOf(...pair.map(fluxOf));
}

export const nameRatio = (pair) => pair.map((n) => lines[n].label).join(" / ");

const byBrightness = () =>
  [...lines.keys()].sort((a, b) => Math.abs(lines[b].total[0]) - Math.abs(lines[a].total[0]));

function addLineButtons() {
  const buttons = document.querySelectorAll("[data-line]");
  buttons.forEach((button, line) =>
    button.addEventListener("click", () => (update({ line }), revealPicked(button))),
  );
  watch(["line"], () => {
    buttons.forEach((button, n) => {
      button.setAttribute("aria-pressed", n === state.line);
      document.querySelector(`[data-about-line="${n}"]`).hidden = n !== state.line;
    });
    const { label, peak } = lines[state.line];
    const place = locatePixel(peak.x, peak.y).join(" · ");
    document.getElementById("line-peak").textContent = `${label} peaks at the dot: ${place}.`;
  });
  update({ line: byBrightness()[0] });
}

function addRatioChoices() {
  const choices = [...document.querySelectorAll("#ratios select")];
  for (const choice of choices) {
    choice.addEventListener("change", () => update({ ratio: choices.map((c) => Number(c.value)) }));
  }
  watch(["ratio"], () => {
    choices.forEach((choice, n) => (choice.value = state.ratio[n]));
    const [value, error] = ratioOf(...state.ratio.map((n) => lines[n].total));
    document.getElementById("total-ratio").textContent = Number.isNaN(value)
      ? `No ratio of the totals: one of them is below ${data.sure}σ.`
      : `Ratio of the totals: ${formatMeasurement(value, error)}`;
  });
  update({ ratio: data.bpt?.slice(0, 2) ?? byBrightness().slice(0, 2).reverse() });
}

export function addLines() {
  if (lines.length) addLineButtons();
  if (lines.length > 1) addRatioChoices();
}
