// Tables and spectra as CSV files.

import { data } from "./data.js";
import { fromSuperscript, titled } from "./numbers.js";
import { state } from "./state.js";

/** A typeset unit in the ASCII that astropy and TOPCAT read. */
const plainUnit = (unit = "") =>
  fromSuperscript(unit.replace(/^10(?=[⁻⁰¹²³⁴-⁹])/, "1e"))
    .replace(/^per (.*)/, "1/($1)")
    .replaceAll("Å", "Angstrom")
    .replaceAll("µ", "u");

function cellOf(value) {
  if (typeof value !== "string") return Number.isFinite(value) ? value : "nan";
  // The apostrophe keeps a spreadsheet from evaluating a label.
  return `"${value.replace(/^\s*[=+@-]/, "'$&").replaceAll('"', '""')}"`;
}

/** Columns are {name, unit, values}. */
export function saveCsv(name, columns) {
  const heading = columns.map(({ name, unit }) => titled(name, plainUnit(unit)));
  const rows = Array.from(columns[0].values, (_, n) => columns.map(({ values }) => values[n]));
  const text = [heading, ...rows].map((row) => `${row.map(cellOf).join(",")}\n`).join("");
  const href = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
  const download = `${name.toLowerCase().replace(/[^\p{L}\d]+/gu, "-")}.csv`;
  Object.assign(document.createElement("a"), { href, download }).click();
  URL.revokeObjectURL(href);
}

/** All that a spectrum's panels draw, over the whole band, with both edges of each band. */
export function spectrumColumns(panels) {
  const columnsOf = ({ name, saved = name, values, upper, unit }) =>
    upper
      ? [
          { name: `${saved}, lower`, unit, values },
          { name: `${saved}, upper`, unit, values: upper },
        ]
      : [{ name: saved, unit, values }];
  const { label, unit, values } = state.axis;
  return [
    { name: "channel", values: data.channels },
    { name: label, unit, values },
    ...panels.flatMap(({ unit, series }) => series.flatMap((one) => columnsOf({ unit, ...one }))),
    { name: "fitted", values: data.curves.channel_used },
  ];
}

export function addTableSaving() {
  for (const button of document.querySelectorAll("[data-table]")) {
    const { table } = button.dataset;
    const views = data.tables[table];
    button.addEventListener("click", () =>
      saveCsv(table, views[data.axes.indexOf(state.axis)] ?? views[0]),
    );
  }
}
