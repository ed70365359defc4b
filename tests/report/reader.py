"""What a reader does with a report's figures, through the mouse and the text on the page."""

import re

import numpy as np

COMPOSITE, PIXEL, OVERVIEW = (
    "[data-map=composite]",
    "[data-spectrum=pixel]",
    "[data-spectrum=overview]",
)


def settle(page):
    page.evaluate("new Promise((r) => requestAnimationFrame(() => setTimeout(r)))")


def point(page, selector, across, down=0.5):
    figure = page.locator(selector).first
    figure.scroll_into_view_if_needed()
    settle(page)
    box = figure.bounding_box()
    return box["x"] + across * box["width"], box["y"] + down * box["height"]


def hover(page, selector, across, down=0.5):
    page.mouse.move(*point(page, selector, across, down))
    return page.inner_text("#readout")


def click(page, selector, across, down=0.5):
    """Returns the x and y of the pixel that is then shown."""
    page.mouse.click(*point(page, selector, across, down))
    settle(page)
    return chosen(page)


def drag(page, selector, start, end):
    page.mouse.move(*point(page, selector, *start))
    page.mouse.down()
    page.mouse.move(*point(page, selector, *end))
    page.mouse.up()
    settle(page)


def chosen(page):
    return pixel_in(page.inner_text("[data-field=where]"))


def pixel_in(text):
    return tuple(map(int, re.search(r"x = (\d+), y = (\d+)", text).groups()))


def number_after(name, text):
    return float(re.search(rf"{name}:? (-?\d[\d.e-]*)", text)[1])


def saved_spectrum(page):
    """The columns of the chosen pixel's table, by the first word of their headings."""
    with page.expect_download() as download:
        page.locator("[data-field=save]").dispatch_event("click")
    heading, *rows = download.value.path().read_text().splitlines()
    names = [re.sub(r" \(.*", "", name) for name in re.findall('"(.*?)"', heading)]
    return dict(zip(names, np.loadtxt(rows, delimiter=",").T, strict=True))


def picture(page, selector):
    settle(page)
    return page.locator(f"{selector} canvas").first.evaluate("canvas => canvas.toDataURL()")
