"""What the summary, the terminal and the figures make of groups."""

from pathlib import Path

import numpy as np
import pytest

from tests.grouped import MAPS, WAVES
from unmix_flows.console.wording import run_lines
from unmixcore.findings.fitting import IMPURE, LINES_BLEND, UNSTABLE
from unmixcore.results.pictures import composite_image
from unmixcore.results.summary import summarise
from unmixcore.text.verdicts import counted, doubts, names


def test_a_summary_has_each_groups_total_beside_its_components(galaxy):
    summary = summarise(galaxy)
    stars, gas, absorber = summary["groups"]
    assert (summary["sources"], len(summary["components"]), counted(summary)) == (7, 7, "3 groups")
    assert (gas["label"], gas["components"], gas["verdict"]) == ("gas", [2, 3, 4, 5], "trust")
    assert gas["physical_flux"] == pytest.approx(1e-16 * MAPS[2:6].sum(), rel=1e-3, abs=0)
    assert gas["physical_flux_error"] / gas["physical_flux"] == pytest.approx(0.01)
    assert gas["peak"] == pytest.approx(6562.8 * 1.02, abs=1)
    assert absorber["share"] == pytest.approx(MAPS[6].sum() / MAPS[:6].sum(), rel=1e-2)
    assert (gas["absorbs"], absorber["absorbs"]) == (False, True)
    assert [group["has_peak"] for group in (stars, gas, absorber)] == [False, True, True]
    assert [[f["code"] for f in group["findings"]] for group in (gas, absorber)] == [[], ["impure"]]


def test_without_groups_each_component_is_its_own(clean):
    summary = summarise(clean)
    assert counted(summary) == "3 components"
    for group, part in zip(summary["groups"], summary["components"], strict=True):
        assert group["components"] == [part["component"]]
        assert [group[key] for key in ("label", "flux", "reason")] == [
            part[key] for key in ("label", "flux", "reason")
        ]


def test_the_terminal_leads_with_groups(galaxy):
    record = {"leading": "auto", "leading_reason": "", "results": {"auto": summarise(galaxy)}}
    head, stars, gas, absorber, doubt, _ = run_lines(
        record | {"warnings": [], "stages": []}, Path()
    )
    assert head.startswith("auto: 3 groups")
    assert "no peak in the band" in stars
    assert gas.split()[:3] == ["gas", "(4", "components)"]
    assert "absorbed" in absorber
    assert doubt.startswith("caution: absorber: Its best pixels are only 50.0% pure")


def test_a_line_cut_by_the_bands_edge_has_no_peak_but_one_on_a_continuum_has(galaxy):
    curves = [np.exp(-0.5 * ((WAVES - at) / 20) ** 2) + 2 * (at < 6000) for at in (6830, 5500)]
    result = galaxy.isel(component=[2, 6])
    result["spectra"] = result["spectra"].copy(data=curves)
    assert [group["has_peak"] for group in summarise(result)["groups"]] == [False, True]


def test_an_absorber_is_bright_in_the_composite_where_it_absorbs(galaxy):
    brightness = composite_image(galaxy.isel(component=[6]), 96).sum(axis=-1)
    assert np.unravel_index(brightness.argmax(), brightness.shape) == (5, 8)


def test_each_ground_is_said_once_with_the_brightest_groups_figures():
    findings = [
        [IMPURE(0, purity=0.5), LINES_BLEND(0)],
        [IMPURE(1, purity=0.9), LINES_BLEND(1)],
        [UNSTABLE(2, angle=0.4)],
    ]
    groups = [
        {"group": n, "label": f"component {n}", "share": share, "findings": own}
        for n, (share, own) in enumerate(zip((0.2, 0.7, 0.1), findings, strict=True))
    ]
    unstable, impure, blend = doubts(groups)
    assert unstable.severity == "distrust"
    assert impure.text.startswith("component 1: Its best pixels are only 90.0% pure")
    assert impure.text.endswith(f"Likewise component 0. {IMPURE.way_out}")
    assert blend.text == f"components 0 and 1: {LINES_BLEND.sentence}"
    assert names([groups[0], {"group": 1, "label": "PAH"}]) == "component 0 and PAH"


def test_groups_of_one_kind_are_told_apart(galaxy):
    twice = galaxy.assign(group_label=galaxy["group_label"].where(galaxy["group"] == 0, "gas"))
    assert [group["label"] for group in summarise(twice)["groups"]] == ["stars", "gas 1", "gas 2"]
