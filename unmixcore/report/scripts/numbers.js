// Small sums, and numbers as text.

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** The least and greatest finite value in some arrays. */
export function extent(...arrays) {
  let [low, high] = [Infinity, -Infinity];
  for (const values of arrays) {
    for (const value of values) {
      if (!Number.isFinite(value)) continue;
      if (value < low) low = value;
      if (value > high) high = value;
    }
  }
  return [low, high];
}

export function quantiles(rows, ...shares) {
  const sorted = Float64Array.from(rows.flatMap((row) => [...row.filter(Number.isFinite)])).sort();
  return shares.map((share) => sorted[Math.round(share * (sorted.length - 1))] ?? 0);
}

export function formatNumber(value, digits = 4) {
  if (!Number.isFinite(value)) return "–";
  const rounded = Number(value.toPrecision(digits));
  const plain = rounded === 0 || (Math.abs(rounded) >= 1e-3 && Math.abs(rounded) < 1e6);
  return plain ? String(rounded) : rounded.toExponential().replace("+", "");
}

export const besideUnit = (text, unit) => `${text} ${unit.replace(/^\d/, "× $&")}`.trim();

export const withUnit = (value, unit, digits) =>
  Number.isFinite(value) ? besideUnit(formatNumber(value, digits), unit) : "no data";

export const titled = (name, unit) => (unit ? `${name} (${unit})` : name);

/** A value with as many digits as it takes to show a change of `resolution`. */
export function formatTo(value, resolution) {
  const power = (size) => Math.floor(Math.log10(Math.abs(size)));
  return formatNumber(value, clamp(power(value) - power(resolution) + 1 || 1, 1, 15));
}

export function formatMeasurement(value, error) {
  if (!(error > 0 && Number.isFinite(value + error))) return formatNumber(value);
  const last = Math.floor(Math.log10(error)) - 1;
  const plain = last >= -6 && Math.max(Math.abs(value), error) < 1e6;
  const shown = (size) =>
    plain && last < 0
      ? size.toFixed(-last)
      : formatTo(Math.round(size / 10 ** last) * 10 ** last, error / 10);
  return `${shown(value)} ± ${shown(error)}`;
}

/** The multiples of `step` from `low` to `high`. */
export function multiples(low, high, step) {
  const first = Math.ceil(low / step - 1e-9);
  const length = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length }, (_, n) => (first + n) * step);
}

export function roundStep(least) {
  const decade = 10 ** Math.floor(Math.log10(least));
  return decade * [1, 2, 5, 10].find((factor) => factor * decade >= 0.8 * least);
}

const [RAISED, LEVEL] = ["⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-"];
const superscript = (power) => String(power).replace(/./g, (sign) => RAISED[LEVEL.indexOf(sign)]);
export const fromSuperscript = (text) =>
  text.replace(/./g, (sign) => LEVEL[RAISED.indexOf(sign)] ?? sign);

/** A unit times a power of ten, which joins the one that the unit may begin with. */
function scaledUnit(unit, power) {
  const [, own = "⁰", rest] = unit.match(/^(?:10([⁻⁰¹²³⁴-⁹]+) ?)?(.*)$/s);
  const total = power + Number(fromSuperscript(own));
  return total ? `10${superscript(total)} ${rest}`.trim() : rest;
}

/** About `count` round ticks. Long labels give up a power of ten, which goes with the unit. */
export function roundTicks(low, high, count, unit) {
  let step = roundStep((high - low) / Math.max(count, 2));
  while (multiples(low, high, step).length < 2 && step > 0) step = roundStep(step / 2.5);
  const size = Math.floor(Math.log10(Math.max(Math.abs(low), Math.abs(high))));
  const power = size > 4 || size < -2 ? 3 * Math.floor(size / 3) : 0;
  const decimals = clamp(power - Math.floor(Math.log10(step) + 1e-9), 0, 15);
  const label = (value) => (value / 10 ** power).toFixed(decimals).replace("-", "−");
  return {
    ticks: multiples(low, high, step).map((value) => ({ value, label: label(value) })),
    unit: scaledUnit(unit, power),
  };
}

export function decadeTicks(low, high, count) {
  const [first, last] = [low, high].map(Math.log10);
  const ticks = multiples(first, last, Math.ceil((last - first) / count)).map((power) => ({
    value: 10 ** power,
    label: Math.abs(power) < 3 ? formatNumber(10 ** power) : `10${superscript(power)}`,
  }));
  return { ticks, unit: "" };
}
