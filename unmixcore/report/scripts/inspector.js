// The panel of the chosen pixel. It comes to the reader when a map far from it is clicked.

import { data } from "./data.js";
import { choosePixel, chosenPoint, inCube, locatePixel, namePixel } from "./field.js";
import { modelAt } from "./model.js";
import { formatMeasurement, titled, withUnit } from "./numbers.js";
import { state, watch } from "./state.js";

const inspector = document.getElementById("inspector");
const home = inspector.parentElement;
const field = (name) => inspector.querySelector(`[data-field="${name}"]`);

function undock() {
  inspector.classList.remove("docked");
  home.style.height = "";
}

/** Dock the panel at the foot of the window, unless its spectrum can be seen where it is. */
export function revealInspector(map) {
  const { top, bottom } = inspector.querySelector("[data-spectrum]").getBoundingClientRect();
  if (top >= 0 && bottom <= innerHeight) return;
  home.style.height = `${home.offsetHeight}px`;
  inspector.classList.add("docked");
  map.querySelector(".marker").scrollIntoView({ block: "nearest" }); // if the panel now hides it
}

function describeChosen() {
  const { pixel, asked, axis } = state;
  const { pixels } = data;
  const [x, y] = chosenPoint();
  field("where").textContent = locatePixel(x, y).join(" · ");
  const why = pixels.complete ? "has no data" : "is not in this page";
  field("instead").textContent = asked
    ? `The nearest to ${namePixel(...asked)}, which ${why}.`
    : "";
  [field("x").value, field("y").value] = inCube(...(asked ?? [x, y]));
  field("levels").textContent =
    `RMS of the noise ${withUnit(pixels.noise_rms[pixel], data.unit, 3)}, ` +
    `and of data minus emission ${withUnit(pixels.residual_rms[pixel], data.unit, 3)}.`;

  if (data.components.length)
    field("abundance").textContent = axis.integralUnit && `(${axis.integralUnit})`;
  inspector.querySelectorAll("tbody tr").forEach((row, n) => {
    const at = (name) => pixels[name]?.[n][pixel];
    const texts = [
      formatMeasurement(at("abundance") * axis.stretch, at("abundance_error") * axis.stretch),
      formatMeasurement(at("shift"), at("shift_error")),
    ];
    row.querySelectorAll("td").forEach((cell, column) => (cell.textContent = texts[column]));
  });
}

/** The chosen pixel's data and model as a table, with a row for each channel. */
function chosenAsCsv() {
  const { parts, baseline, total } = modelAt(state.pixel);
  const columns = [
    ["channel", data.channels],
    [titled(state.axis.label, state.axis.unit), state.axis.values],
    [titled("data", data.unit), data.pixels.data[state.pixel]],
    ["model", total],
    ...(baseline ? [["baseline", baseline]] : []),
    ...parts.map((values, n) => [`component ${data.components[n].number}`, values]),
  ];
  const heading = columns.map(([name]) => `"${name.replaceAll('"', '""')}"`);
  const rows = Array.from(data.channels, (_, n) => columns.map(([, values]) => values[n]));
  return [heading, ...rows].map((row) => `${row.join(",")}\n`).join("");
}

function saveChosen() {
  const [x, y] = inCube(...chosenPoint());
  const href = URL.createObjectURL(new Blob([chosenAsCsv()], { type: "text/csv" }));
  Object.assign(document.createElement("a"), { href, download: `pixel-${x}-${y}.csv` }).click();
  URL.revokeObjectURL(href);
}

export function addInspector() {
  const chooseInCube = (x, y) => choosePixel(x - data.field.left, y - data.field.bottom);
  const examples = inspector.querySelectorAll("[data-x]");
  for (const button of examples) {
    button.addEventListener("click", () => chooseInCube(button.dataset.x, button.dataset.y));
  }
  for (const input of [field("x"), field("y")]) {
    input.addEventListener("change", () =>
      chooseInCube(...["x", "y"].map((name) => Math.round(field(name).value))),
    );
  }
  field("save").addEventListener("click", saveChosen);
  field("close").addEventListener("click", undock);
  addEventListener("keydown", ({ key }) => key === "Escape" && undock());
  addEventListener("beforeprint", undock);
  // Its own place would be a hole in the page.
  const homecoming = new IntersectionObserver(
    ([{ isIntersecting }]) => isIntersecting && undock(),
    { rootMargin: "-35% 0px -45%" },
  );
  homecoming.observe(home);

  watch(["pixel", "axis"], describeChosen);
  examples[0].click();
}
