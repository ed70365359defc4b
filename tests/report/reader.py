"""What a reader does with a report's figures, through the mouse and the text on the page."""

import re

import numpy as np
from astropy.table import Table

COMPOSITE, PIXEL, OVERVIEW = (
    "[data-map=composite]",
    "[data-spectrum=pixel]",
    "[data-spectrum=overview]",
)
# The text of each cell that reaches beyond the window, or beyond itself.
CUT_OFF = """[...document.querySelectorAll("td, th")]
  .filter((cell) => cell.getBoundingClientRect().right > innerWidth
    || cell.scrollWidth > cell.clientWidth + 1)
  .map((cell) => cell.innerText)"""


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


def saved(page, button):
    """The table that a button saves, as astropy reads it."""
    with page.expect_download() as download:
        page.locator(button).first.dispatch_event("click")
    return Table.read(download.value.path(), format="ascii.csv")


def saved_spectrum(page):
    """The columns of the chosen pixel's table, without their units."""
    table = saved(page, "#inspector .save")
    return {re.sub(r" \(.*", "", name): np.array(table[name]) for name in table.colnames}


def drawn_texts(page):
    """All that the figures write, when they are drawn again."""
    page.evaluate(
        "window.texts = []; CanvasRenderingContext2D.prototype.fillText = (t) => texts.push(t); 0"
    )
    page.set_viewport_size({"width": 1000, "height": 760})
    settle(page)
    return page.evaluate("texts")


def picture(page, selector):
    settle(page)
    return page.locator(f"{selector} canvas").first.evaluate("canvas => canvas.toDataURL()")
