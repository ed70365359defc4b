// The switches that apply to the whole page.

import { data } from "./data.js";
import { WHOLE_BAND, WHOLE_FIELD, state, update, watch } from "./state.js";

function onChange(selector, changes) {
  for (const input of document.querySelectorAll(selector)) {
    input.addEventListener("change", () => update(changes(input)));
  }
}

/** Bring the figures that a table's button has changed into sight, as a phone needs. */
export function revealPicked(button) {
  button.closest(".picker").querySelector(".picked figure").scrollIntoView({ block: "nearest" });
}

function addPartButtons() {
  const buttons = [...document.querySelectorAll("[data-part]")];
  const choose = ({ group, part }) => update({ parts: { ...state.parts, [group]: Number(part) } });
  watch(["parts"], () => {
    for (const button of buttons) {
      const { group, part } = button.dataset;
      const isChosen = state.parts[group] === Number(part);
      button.setAttribute("aria-pressed", isChosen);
      document.querySelector(`[data-about-part="${part}"]`).hidden = !isChosen;
    }
  });
  for (const button of buttons) {
    button.addEventListener("click", () => (choose(button.dataset), revealPicked(button)));
    if (!(button.dataset.group in state.parts)) choose(button.dataset);
  }
}

export function addControls() {
  const switches = [...document.querySelectorAll("[name=shown]")];
  onChange("[name=axis]", ({ value }) => ({ axis: data.axes[value] }));
  onChange("[name=stretch]", ({ value }) => ({ stretch: value }));
  onChange("[name=denoised]", ({ checked }) => ({ denoised: checked }));
  onChange("[name=detections]", ({ checked }) => ({ detections: checked }));
  onChange("[name=shown]", () => ({ shown: switches.map(({ checked }) => checked) }));
  onChange("[name=all]", ({ checked }) => ({ shown: switches.map(() => checked) }));
  watch(["shown"], () => {
    switches.forEach((input, n) => (input.checked = state.shown[n]));
    const all = document.querySelector("[name=all]");
    all.checked = state.shown.every(Boolean);
    all.indeterminate = !all.checked && state.shown.some(Boolean);
  });

  const reset = document.querySelector("[name=reset]");
  reset.addEventListener("click", () => update({ band: WHOLE_BAND, view: WHOLE_FIELD }));
  // A button that was disabled in earnest would drop the focus.
  watch(["band", "view"], () =>
    reset.setAttribute("aria-disabled", state.band === WHOLE_BAND && state.view === WHOLE_FIELD),
  );
  watch(["axis"], () => {
    for (const text of document.querySelectorAll("[data-axis]")) {
      text.hidden = data.axes[text.dataset.axis] !== state.axis;
    }
  });
  addPartButtons();

  addEventListener("beforeprint", () => {
    const closed = document.querySelectorAll("details:not([open])");
    const setOpen = (open) => closed.forEach((details) => (details.open = open));
    setOpen(true);
    addEventListener("afterprint", () => setOpen(false), { once: true });
  });
}
