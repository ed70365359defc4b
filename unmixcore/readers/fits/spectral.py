"""The spectral values that a header describes. Conventions and curves are left to wcslib.

wcslib refuses whole headers for one bad card, so it is shown only the axis in question.
"""

import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from astropy.io import fits

from unmixcore.exceptions import InputError
from unmixcore.findings import reading
from unmixcore.findings.rule import Finding
from unmixcore.numerics.arrays import Floats
from unmixcore.readers.fits.axis_tables import AxisTables, reconcile
from unmixcore.readers.fits.cards import Cards, number, text
from unmixcore.readers.fits.wcs_axes import matrix_element, offsets, spectral_type
from unmixcore.readers.spectral_axis import (
    KINDS,
    LOWEST_FREQUENCY,
    SpectralAxis,
    assumed_unit,
    kind_of_unit,
    make_axis,
)
from unmixcore.readers.units import for_fits, parse_unit, tidy

# Frames that AIPS and its heirs append to a type. wcslib knows the first three.
_FRAMES = {
    "LSR": "LSRK", "HEL": "BARYCENT", "OBS": "TOPOCENT", "LSD": "LSRD", "BAR": "BARYCENT",
    "TOP": "TOPOCENT", "GEO": "GEOCENTR", "GAL": "GALACTOC", "SOU": "SOURCE",
}  # fmt: skip
_REST_CARDS = {"RESTFRQ": "Hz", "RESTFREQ": "Hz", "FREQ0": "Hz", "RESTWAV": "m", "RESTWAVE": "m"}
SAME_REST = 1e-6  # 0.3 km/s, and what seven digits can tell
_CURVES = re.compile("[FWVA]2[FWVA]|GR[IA]|LOG")


class MissingTableError(InputError):
    """A header points to a table of spectral values that its file lacks."""


def spectral_axis(
    cards: Cards,
    axis: int,
    length: int,
    place: Mapping[int, float],
    tables: AxisTables,
    given_unit: str | None,
    findings: list[Finding],
) -> SpectralAxis:
    """The axis at `place`, which gives the pixel on each of the other axes, counted from 1."""
    kind, code, named_unit = spectral_type(cards, axis)
    iraf = re.search(r"units=(\S+)", text(cards, f"WAT{axis}_001"))
    unit = tidy(given_unit or text(cards, f"CUNIT{axis}") or named_unit or (iraf and iraf[1]) or "")
    kind, code, frame = _by_convention(cards, kind, code)
    is_vague = not re.fullmatch("VELO(-[FWA]2V|-TAB|-LOG)?", text(cards, f"CTYPE{axis}"))
    rest = rest_frequency(cards, findings)
    if code == "TAB":
        values, table_unit = _tabulated(cards, axis, length, tables)
        return make_axis(values, unit or table_unit, kind, findings, rest, frame, is_vague)

    listed = tables.listed(length)
    reference, step = number(cards, f"CRVAL{axis}", 0), matrix_element(cards, axis, axis)
    if reference in (0, 1) and step == 1:  # what a header has when nobody filled it in
        if listed is not None:
            if not listed.is_named:
                findings.append(reading.AXIS_FROM_LIST(label=listed.label))
            alike = not listed.kind or (listed.kind, kind) == ("WAVE", "AWAV")
            unit = given_unit or listed.unit or unit
            made = make_axis(
                listed.values, unit, kind if alike else listed.kind, findings, rest, frame, is_vague
            )
            return replace(made, overruled=reference + offsets(cards, axis, length))
        is_meant = unit or kind.startswith("V")  # only velocities run so without a unit
        if not is_meant or not any(f"{key}{axis}" in cards for key in ("CRVAL", "CDELT")):
            findings.append(reading.AXIS_MISSING())
            return SpectralAxis(np.arange(length, dtype=float))

    assumed = _gaps_in(cards, axis)
    shift = sum(
        matrix_element(cards, axis, other) * (pixel - number(cards, f"CRPIX{other}", 0))
        for other, pixel in place.items()
        if matrix_element(cards, axis, other)
    )
    values, formula = reference + shift + offsets(cards, axis, length), {}
    # IRAF and SDSS describe the base-ten logarithm of a wavelength in Angstrom.
    decades = code == "LOG" and 3 < reference < 4.5 and unit in ("", "Angstrom")
    if decades or cards.get("DC-FLAG") == 1:
        assumed.append(reading.AXIS_LOGARITHMIC())
        with np.errstate(over="ignore"):
            values, kind = 10**values, kind or "WAVE"
    elif _CURVES.fullmatch(code) and step:
        unit = unit or assumed_unit(values, kind, rest, assumed)
        formula = {
            "CTYPE{}": f"{kind or 'SPEC'}-{code}",
            "CRVAL{}": reference,
            "CDELT{}": step,
            "CRPIX{}": number(cards, f"CRPIX{axis}", 0) - shift / step,
        } | {f"PV{{}}_{m}": cards[key] for m in range(7) if (key := f"PV{axis}_{m}") in cards}
        values = _along_curve(formula, unit, rest, length)
    elif kind == "FREQ" and rest and _is_offset(values, reference, unit, rest):
        unit, frame = unit or "Hz", frame or "SOURCE"
        values = values + SpectralAxis(values, unit).convert(SpectralAxis(np.array([rest]), "Hz"))
        assumed.append(reading.AXIS_IS_OFFSET(unit=unit))
    if not kind:
        guess = KINDS.get(kind_of_unit(unit), ("of unknown kind",))[0].lower()
        ctype = text(cards, f"CTYPE{axis}") or "missing"
        assumed.append(reading.AXIS_TYPE_ASSUMED(axis=axis, ctype=ctype, quantity=guess))
    carded = make_axis(values, unit, kind, assumed, rest, frame, is_vague)
    carded = replace(carded, formula=formula) if carded.unit == unit else carded
    findings += assumed
    return reconcile(carded, listed, findings) if listed and listed.is_named else carded


def _by_convention(cards: Cards, kind: str, code: str) -> tuple[str, str, str]:
    """The standard's type, code and frame for those of AIPS, such as VELO-HEL or FELO."""
    frame = text(cards, "SPECSYS")
    if kind not in ("FREQ", "VELO", "FELO") or (code and code not in _FRAMES):
        return kind.replace("FELO", "VOPT"), code, frame or _FRAMES.get(code, "")
    velref = int(number(cards, "VELREF", 0))
    if not velref and text(cards, "VELDEF").upper().startswith("RAD"):  # as single dishes say it
        velref = 256
    ctype, implied = kind + "-OBS" * bool(code), ""
    if velref or ctype not in KINDS:
        velref = velref if velref % 256 <= 7 else velref // 256 * 256  # wcslib's frames end at 7
        wcs = _wcs({"CTYPE1": ctype, "VELREF": velref, "RESTFRQ": 1e9, "CRVAL1": 1.0})
        ctype, implied = wcs.wcs.ctype[0], wcs.wcs.specsys if velref % 256 else ""
    return ctype[:4], ctype[5:], frame or implied or _FRAMES.get(code, "")


def _gaps_in(cards: Cards, axis: int) -> list[Finding]:
    """Findings on what the cards leave open."""
    findings, step = [], matrix_element(cards, axis, axis)
    cdelt, cd = f"CDELT{axis}", f"CD{axis}_{axis}"
    if not any(key in cards for key in (cdelt, cd, f"PC{axis}_{axis}")):
        findings.append(reading.STEP_ASSUMED(axis=axis))
    elif number(cards, cd, 0) and not np.isclose(number(cards, cd, 0), step, 1e-5, 0):
        findings.append(reading.STEP_CONTRADICTED(axis=axis))
    if f"CRPIX{axis}" not in cards:
        findings.append(reading.REFERENCE_PIXEL_ASSUMED(axis=axis))
    return findings


def rest_frequency(cards: Cards, findings: list[Finding]) -> float | None:
    """In Hz, from the first card that gives one. Zero stands for none."""
    rests = {}
    for key, unit in _REST_CARDS.items():
        digits, _, own_unit = text(cards, key).partition(" ")
        try:
            if value := number({key: digits or 0}, key, 0):
                axis = SpectralAxis(np.array([value]), own_unit.strip() or unit)
                rests[key] = float(SpectralAxis(axis.values, "Hz").convert(axis)[0])
        except InputError:
            rests[key] = np.nan
    usable = {key: rest for key, rest in rests.items() if 0 < rest < np.inf}
    if rests and not usable:
        key = next(iter(rests))
        findings.append(reading.REST_UNREADABLE(card=key, value=text(cards, key)))
    first = next(iter(usable), "")
    for key in usable.keys() - {"FREQ0"}:  # which some packages give the band's own frequency
        if abs(usable[key] / usable[first] - 1) > SAME_REST:
            findings.append(reading.REST_CONTRADICTED(used=first, other=key))
    return usable.get(first)


def _is_offset(values: Floats, reference: float, unit: str, rest: float) -> bool:
    """Whether frequencies count from the rest frequency, as in what CLASS writes."""
    hertz = parse_unit(unit or "Hz")
    if hertz is None or not hertz.is_equivalent("Hz") or rest < LOWEST_FREQUENCY:
        return False
    return bool(
        (not reference or values.min() <= 0) and np.abs(values).max() * hertz.to("Hz") < rest / 2
    )


def _tabulated(cards: Cards, axis: int, length: int, tables: AxisTables) -> tuple[Floats, str]:
    """A -TAB axis. wcslib refuses many real ones, whose tables differ from the standard."""
    extension, column, index_column = (text(cards, f"PS{axis}_{m}") for m in range(3))
    found = tables.pointed_to(extension, column)
    if found is None or len(found[0]) < 2:
        raise MissingTableError(
            f"its spectral values should be in the table {extension!r}, which is missing. "
            "Give the whole file"
        )
    values, unit = found
    indexed = index_column and tables.pointed_to(extension, index_column)
    index = indexed[0] if indexed else np.arange(1.0, len(values) + 1)
    wanted = number(cards, f"CRVAL{axis}", 0) + offsets(cards, axis, length)
    if (
        len(index) != len(values)
        or wanted.min() < index.min() - 0.5
        or wanted.max() > index.max() + 0.5
    ):
        if len(values) != length:
            raise InputError(f"the table {extension!r} does not cover its channels. Correct it")
        return values, unit
    order = np.argsort(index, kind="stable")
    return np.interp(wanted, index[order], values[order]), unit


def _along_curve(formula: dict[str, Any], unit: str, rest: float | None, length: int) -> Floats:
    """An axis that is linear in another quantity, such as velocity in steps of frequency."""
    cards = {key.format(1): value for key, value in formula.items()}
    ctype, to_si = cards["CTYPE1"], 1.0
    if ctype.endswith("LOG"):
        cards["CTYPE1"] = "SPEC-LOG"  # the same curve in any unit
    else:
        base, parsed = KINDS.get(ctype[:4], ("", ""))[1], parse_unit(unit)
        if parsed is None or not parsed.is_equivalent(base):
            raise InputError(
                f"the unit {unit!r} does not fit its {ctype} axis. Set --spectral-unit"
            )
        to_si = parsed.to(base)
        cards |= {key: cards[key] * to_si for key in ("CRVAL1", "CDELT1")}
        # The rest frequency cancels out between velocities.
        cards |= {"CUNIT1": for_fits(base), "RESTFRQ": rest or 1e9}
    try:
        return np.asarray(_wcs(cards).wcs_pix2world(np.arange(length), 0)[0] / to_si)
    except ValueError as error:
        cause = str(error).strip().splitlines()[-1]
        raise InputError(f"its {ctype} axis is broken ({cause}). Correct the header") from None


def _wcs(cards: Cards) -> Any:
    from astropy.wcs import WCS

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return WCS(fits.Header(cards))
