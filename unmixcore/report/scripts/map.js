// A figure on the sky: it zooms with all others, reads out each pixel, and chooses one.

import {
  choosePixel,
  chosenPoint,
  isInView,
  locatePixel,
  movePixel,
  zoomViewAtPixel,
  zoomViewTo,
} from "./field.js";
import { drawLayer, stepOf } from "./image.js";
import { revealInspector } from "./inspector.js";
import { clamp } from "./numbers.js";
import { followKeys, followPointer, hideReadout, showReadout } from "./pointer.js";
import { WHOLE_FIELD, update, watch } from "./state.js";
import { addOverlay, addSurface } from "./surface.js";

/** `makeLayer()` gives one of the layers of layers.js, and depends on `keys` of the state. */
export function addMap(element, keys, makeLayer) {
  let layer, place;
  watch(keys, () => (layer = null));
  const currentLayer = () => (layer ??= makeLayer());
  const markChosen = () => {
    const [x, y] = chosenPoint();
    const [left, top] = place.toScreen(x + 0.5, y + 0.5);
    placeMarker(isInView(x, y) ? { left, top } : null);
  };
  addSurface(element, ["view", ...keys], (context, width, height) => {
    place = drawLayer(context, width, height, currentLayer());
    markChosen();
  });
  const placeMarker = addOverlay(element, "marker");
  const placeSelection = addOverlay(element, "selection");
  watch(["pixel"], () => place && markChosen());

  const pixelAt = (point) => place.fromScreen(point).map(Math.floor);
  const inside = ({ x, y }) => ({
    x: clamp(x, place.box.left, place.box.left + place.box.width),
    y: clamp(y, place.box.top, place.box.top + place.box.height),
  });
  const read = (point) => {
    const [x, y] = pixelAt(point);
    if (!isInView(x, y)) return hideReadout();
    const step = stepOf(currentLayer());
    const values = currentLayer().describe(...[y, x].map((at) => Math.floor(at / step)));
    const binned = step > 1 ? [`means over ${step} by ${step} pixels`] : [];
    showReadout(element, point, [
      ...[...locatePixel(x, y), ...binned].map((text) => ({ text })),
      ...values,
    ]);
  };
  followPointer(element, {
    hover: read,
    click: (point) => {
      if (!isInView(...pixelAt(point))) return;
      choosePixel(...pixelAt(point));
      revealInspector(element);
    },
    drag: (...ends) => {
      const [from, to] = ends.map(inside);
      const [width, height] = [Math.abs(to.x - from.x), Math.abs(to.y - from.y)];
      placeSelection({ left: Math.min(from.x, to.x), top: Math.min(from.y, to.y), width, height });
    },
    drop: (...ends) => zoomViewTo(...ends.map((end) => place.fromScreen(inside(end)))),
    leave: () => placeSelection(null),
  });
  element.addEventListener("dblclick", () => update({ view: WHOLE_FIELD }));

  const move = (dx, dy) => (stride) => {
    movePixel(dx * stride, dy * stride);
    revealInspector(element);
    requestAnimationFrame(() => {
      const [x, y] = place.toScreen(...chosenPoint().map((at) => at + 0.5));
      read({ x, y });
    });
  };
  followKeys(element, {
    ArrowLeft: move(-1, 0),
    ArrowRight: move(1, 0),
    ArrowUp: move(0, 1),
    ArrowDown: move(0, -1),
    "+": () => zoomViewAtPixel(2),
    "-": () => zoomViewAtPixel(0.5),
    0: () => update({ view: WHOLE_FIELD }),
  });
}
