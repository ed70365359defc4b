// The evidence for the count: eigenvalues against the most that noise gives.

import { chartBox, drawAcross, drawUp } from "./chart.js";
import { data } from "./data.js";
import { extent } from "./numbers.js";
import { GREY, INK, addSurface, drawDot, drawSegments, drawText } from "./surface.js";

export function addEigenvalues(element) {
  const least = 1e-6 * (Math.min(data.eigenvalues[0], 1) || 1);
  const values = data.eigenvalues.map((value) => Math.max(value, least));
  const [low, high] = extent(values);
  const sources = data.componentCount;
  addSurface(element, [], (context, width, height) => {
    const box = chartBox(width, height);
    const across = drawAcross(context, box, {
      range: [0, values.length + 1],
      label: "Rank",
      whole: true,
    });
    const range = [Math.min(low / 2, 0.1), Math.max(2 * high, 10)];
    const up = drawUp(context, box, { range, label: "Eigenvalue / noise edge", logarithmic: true });
    const [right, cut] = [box.left + box.width, across(sources + 0.5)];
    drawSegments(context, [[box.left, up(1), right, up(1)]], GREY);
    drawText(context, "noise edge", right, up(1) - 12, { align: "right" });
    context.setLineDash([5, 4]);
    drawSegments(context, [[cut, box.top, cut, box.top + box.height]]);
    context.setLineDash([]);
    drawText(context, `${sources} component${sources === 1 ? "" : "s"}`, cut + 6, box.top + 8, { align: "left" });
    values.forEach((value, n) => {
      const [fill, edge] = n < sources ? [INK, INK] : ["white", GREY];
      drawDot(context, across(n + 1), up(value), 3, fill, edge);
    });
  });
}
