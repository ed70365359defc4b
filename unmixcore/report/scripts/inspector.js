// The panel of the chosen pixel. It comes to the reader when a map far from it is clicked.

import { data } from "./data.js";
import { choosePixel, chosenPoint, inCube, locatePixel, namePixel } from "./field.js";
import { formatMeasurement, withUnit } from "./numbers.js";
import { state, watch } from "./state.js";

const inspector = document.getElementById("inspector");
const home = inspector.parentElement;
const field = (name) => inspector.querySelector(`[data-field="${name}"]`);

function undock() {
  inspector.classList.remove("docked");
  home.style.height = "";
}

/** Dock the panel at the foot of the window, unless its spectrum can be seen where it is. */
export function revealInspector(source) {
  const { top, bottom } = inspector.querySelector("[data-spectrum]").getBoundingClientRect();
  if (top >= 0 && bottom <= innerHeight) return;
  home.style.height = `${home.offsetHeight}px`;
  inspector.classList.add("docked");
  const clicked = source.querySelector(".marker") ?? source;
  clicked.scrollIntoView({ block: "nearest" }); // if the panel now hides it
}

function whyNotShown(point) {
  const isWithin = (sizes, at) => at.every((value, n) => value >= 0 && value < sizes[n]);
  if (!isWithin(data.field.cube, inCube(...point))) return "is outside the cube";
  if (!isWithin([data.field.columns, data.field.rows], point)) return "is outside the chosen box";
  return data.pixels.complete ? "has no data" : "is not in this page";
}

function describeChosen() {
  const { pixel, asked, axis } = state;
  const { pixels } = data;
  const [x, y] = chosenPoint();
  field("where").textContent = locatePixel(x, y).join(" · ");
  field("instead").textContent = asked
    ? `The nearest to ${namePixel(...asked)}, which ${whyNotShown(asked)}.`
    : "";
  [field("x").value, field("y").value] = inCube(...(asked ?? [x, y]));
  field("levels").textContent =
    `RMS of the noise ${withUnit(pixels.noise_rms[pixel], data.unit, 3)}, ` +
    `and of data minus sources ${withUnit(pixels.residual_rms[pixel], data.unit, 3)}.`;

  inspector.querySelectorAll("tbody tr").forEach((row, n) => {
    const at = (name) => pixels[name]?.[n][pixel];
    // The errors of a group's components are correlated, and do not give that of their sum.
    const error = n in state.parts ? NaN : at("abundance_error");
    const texts = [
      formatMeasurement(at("abundance") * axis.stretch, error * axis.stretch),
      formatMeasurement(pixels.fields[n].velocity?.[pixel], at("shift_error")),
    ];
    row.querySelectorAll("td").forEach((cell, column) => (cell.textContent = texts[column]));
  });
}

export function addInspector() {
  const chooseInCube = (x, y) => choosePixel(x - data.field.left, y - data.field.bottom);
  const examples = inspector.querySelectorAll("[data-x]");
  for (const button of examples) {
    button.addEventListener("click", () => chooseInCube(button.dataset.x, button.dataset.y));
  }
  for (const button of document.querySelectorAll("[data-centre]")) {
    button.addEventListener("click", () => {
      chooseInCube(...button.dataset.centre.split(",").map(Math.round));
      revealInspector(button);
    });
  }
  for (const input of [field("x"), field("y")]) {
    input.addEventListener("change", () =>
      chooseInCube(...["x", "y"].map((name) => Math.round(field(name).value))),
    );
  }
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
