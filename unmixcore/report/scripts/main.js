// Brings the report's figures to life. Its text is complete without this.

import { addBpt } from "./bpt.js";
import { addControls } from "./controls.js";
import { addTableSaving } from "./csv.js";
import { addEigenvalues } from "./eigenvalues.js";
import { addInspector } from "./inspector.js";
import { addMaps } from "./layers.js";
import { addLines } from "./lines.js";
import { addSpectra } from "./spectra.js";

addControls();
addTableSaving();
addLines();
addInspector();
addSpectra(document);
addMaps(document);
addEigenvalues(document.getElementById("eigenvalues"));
document.querySelectorAll("[data-diagram=bpt]").forEach(addBpt);
