// What each map shows. A layer has `colourAt(row, column)` and `describe(row, column)`, and may
// have a colour bar (`scale`, `label`, `unit`), a mask to `outline`, `dots`, and its own `step`.

import { bptAt, describeBpt } from "./bpt.js";
import { BLANK, STRETCHES, WHITE, blend, colourScale, ramp, rgbOf, shadesOf } from "./colours.js";
import { data } from "./data.js";
import { nameRatio, ratioAt } from "./lines.js";
import { addMap } from "./map.js";
import { besideUnit, clamp, extent, formatMeasurement, quantiles, withUnit } from "./numbers.js";
import { state } from "./state.js";

const { maps, groups } = data;
const VIRIDIS = ["#440154", "#31688e", "#35b779", "#fde725"];
const MOST_LISTED = 8; // groups in the composite's readout

const abundanceMaps = () => (state.denoised ? maps.abundance_denoised : maps.abundance);
const stretchOr = (usual) => STRETCHES[state.stretch] ?? usual;
const hasData = (row, column) => !Number.isNaN(maps.residual_rms[row][column]);

function valueLayer(image, scale, label, unit = "") {
  return {
    scale,
    label,
    unit,
    colourAt: (row, column) => scale.shades(scale.along(image[row][column])),
    describe: (row, column) => [{ text: `${label}: ${withUnit(image[row][column], unit)}` }],
  };
}

/** An integrated intensity, which is darkest where there is most emission, or most absorption. */
function intensityLayer(rows, { colour, compact, sign }, label) {
  const image = rows.map((row) => row.map((value) => value * state.axis.stretch));
  const stretch = stretchOr(compact ? STRETCHES.sqrt : STRETCHES.linear);
  const [low, high] = extent([0], ...image);
  const shades = shadesOf(colour);
  const scale =
    sign > 0
      ? colourScale([0, high], shades, stretch)
      : colourScale(
          [low, 0],
          (share) => shades(1 - share),
          (share) => 1 - stretch(1 - share),
        );
  return valueLayer(image, scale, label, state.axis.integralUnit);
}

function abundanceLayer(n) {
  const label = state.denoised ? "Denoised intensity" : "Whole-band intensity";
  const outline = state.detections && maps.detected?.[n];
  return { ...intensityLayer(abundanceMaps()[n], groups[n], label), outline };
}

function partLayer(group) {
  const n = state.parts[group];
  const { label, sign } = data.parts[n];
  const layer = intensityLayer(data.details.abundance[n], { ...groups[group], sign }, label);
  return { ...layer, step: data.detailStep };
}

/** A layer whose readout has an error. `measure(row, column)` gives the value and the error. */
function measuredLayer(layer, measure) {
  const describe = (row, column) => {
    const [value, error] = measure(row, column);
    const text = besideUnit(formatMeasurement(value, error), layer.unit);
    return [{ text: `${layer.label}: ${Number.isFinite(value) ? text : "not measured"}` }];
  };
  return { ...layer, describe, step: data.detailStep };
}

function lineLayer() {
  const { label, group, sign, peak } = data.lines[state.line];
  const images = ["line_flux", "line_flux_error"].map((name) => data.details[name][state.line]);
  const { colour = "#7b6bb0", compact } = groups[group] ?? {};
  const layer = intensityLayer(images[0], { colour, compact, sign }, label);
  return measuredLayer({ ...layer, dots: [{ ...peak, colour: "#d55e00" }] }, (row, column) =>
    images.map((image) => image[row][column] * state.axis.stretch),
  );
}

function ratioLayer() {
  const measure = (row, column) => ratioAt(state.ratio, row, column);
  const image = data.details.line_flux[0].map((values, row) =>
    values.map((_, column) => measure(row, column)[0]),
  );
  const scale = colourScale(quantiles(image, 0.02, 0.98), ramp(...VIRIDIS.map(rgbOf)));
  return measuredLayer(valueLayer(image, scale, nameRatio(state.ratio)), measure);
}

function bptLayer() {
  const ifClassed = (use, otherwise) => (row, column) => {
    const point = bptAt(row, column);
    return point ? use(point) : otherwise;
  };
  return {
    step: data.detailStep,
    colourAt: ifClassed(({ kind }) => rgbOf(kind.colour), BLANK),
    describe: ifClassed(describeBpt, [{ text: "not all four lines are detected" }]),
  };
}

function compositeLayer() {
  const shown = groups
    .map((group, n) => ({ ...group, image: abundanceMaps()[n], found: maps.detected?.[n] }))
    .filter((_, n) => state.shown[n]);
  const hues = shown.map(({ colour }) => {
    const hue = rgbOf(colour);
    return hue.map((value) => value / Math.sqrt(Math.max(...hue) / 255));
  });
  const brightness = stretchOr((level) => level ** 0.7);
  const colourAt = (row, column) => {
    const levels = shown.map(({ image, fullColour, found }) => {
      const level = clamp(image[row][column] / fullColour, 0, 1) || 0;
      return state.detections && found && !found[row][column] ? data.dimmed * level : level;
    });
    const measured = maps.abundance.some((image) => !Number.isNaN(image[row][column]));
    return measured ? blend(hues, levels, brightness) : BLANK;
  };
  const describe = (row, column) =>
    shown
      .map((one) => ({ ...one, value: one.image[row][column] * state.axis.stretch }))
      .sort((a, b) => Math.abs(b.value) - Math.abs(a.value))
      .slice(0, MOST_LISTED)
      .map(({ label, value, colour }) => ({
        text: `${label}: ${withUnit(value, state.axis.integralUnit)}`,
        colour,
      }));
  return { colourAt, describe };
}

function misfitLayer() {
  const image = maps.misfit;
  const top = Math.max(quantiles(image, 0.995)[0], 2);
  const stretch = stretchOr(STRETCHES.linear);
  const along = (ratio) =>
    (ratio < 1 ? ratio : 1 + stretch(Math.min((ratio - 1) / (top - 1), 1))) / 2;
  const shades = ramp(...["#4b7fb0", "#f7f7f7", "#8c2d04"].map(rgbOf));
  return valueLayer(image, { range: [0, top], along, shades, anchor: 1 }, "Residual / noise");
}

function levelLayer(name, label) {
  const scale = colourScale([0, quantiles(maps[name], 0.995)[0]], shadesOf("#7b6bb0"), stretchOr());
  return valueLayer(maps[name], scale, label, data.unit);
}

const fieldLayer = (name, ...codes) => (n) => {
  const { image, label, unit } = groups[n].fields[name];
  const scale = colourScale(quantiles(image, 0.01, 0.99), ramp(...codes.map(rgbOf)));
  return valueLayer(image, scale, label, unit);
};

function usedLayer() {
  const used = (row, column) => maps.pixel_used[row][column];
  return {
    colourAt: (row, column) =>
      hasData(row, column) ? (used(row, column) ? rgbOf("#7d8791") : WHITE) : BLANK,
    describe: (row, column) => [{ text: used(row, column) ? "used" : "not used" }],
    dots: groups
      .filter(({ purest }) => purest)
      .map(({ purest, colour }) => ({ ...purest, colour })),
  };
}

const LAYERS = {
  composite: [["shown", "stretch", "denoised", "detections"], compositeLayer],
  abundance: [["axis", "stretch", "denoised", "detections"], abundanceLayer],
  part: [["axis", "stretch", "parts"], partLayer],
  line: [["axis", "stretch", "line"], lineLayer],
  ratio: [["ratio"], ratioLayer],
  bpt: [[], bptLayer],
  velocity: [[], fieldLayer("velocity", "#053061", "#4393c3", "#ffffbf", "#d6604d", "#67001f")],
  width: [[], fieldLayer("width", ...VIRIDIS)],
  depth: [[], fieldLayer("depth", "#fff7ec", "#fc8d59", "#7f0000")],
  misfit: [["stretch"], misfitLayer],
  noise_rms: [["stretch"], () => levelLayer("noise_rms", "Noise")],
  variation_rms: [["stretch"], () => levelLayer("variation_rms", "Variation")],
  baseline_rms: [["stretch"], () => levelLayer("baseline_rms", "Baseline")],
  used: [[], usedLayer],
};

export function addMaps(root) {
  for (const element of root.querySelectorAll("[data-map]")) {
    const [keys, makeLayer] = LAYERS[element.dataset.map];
    addMap(element, keys, () => makeLayer(Number(element.dataset.place)));
  }
}
