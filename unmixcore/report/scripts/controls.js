// The switches that apply to the whole page.

import { data } from "./data.js";
import { WHOLE_BAND, WHOLE_FIELD, state, update, watch } from "./state.js";

function onChange(selector, changes) {
  for (const input of document.querySelectorAll(selector)) {
    input.addEventListener("change", () => update(changes(input)));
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
  watch(
    ["band", "view"],
    () => (reset.disabled = state.band === WHOLE_BAND && state.view === WHOLE_FIELD),
  );

  addEventListener("beforeprint", () => {
    const closed = document.querySelectorAll("details:not([open])");
    const setOpen = (open) => closed.forEach((details) => (details.open = open));
    setOpen(true);
    addEventListener("afterprint", () => setOpen(false), { once: true });
  });
}
