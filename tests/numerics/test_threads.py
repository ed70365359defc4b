import threading

import pytest

from unmixcore.numerics.threads import LEAST_WORK, in_parts, on_one_core


@pytest.mark.parametrize("pixels", [0, 1, 3, 1001])
@pytest.mark.parametrize("each", [1, LEAST_WORK])
def test_parts_hold_each_pixel_once_and_are_the_same_on_one_core(pixels, each):
    def work(part):
        return list(range(pixels)[part])

    with on_one_core():
        alone = in_parts(work, pixels, each)
        assert set(in_parts(lambda _: threading.get_ident(), pixels, each)) == {
            threading.get_ident()
        }
    assert in_parts(work, pixels, each) == alone
    assert [p for part in alone for p in part] == list(range(pixels))


def test_a_fault_in_any_part_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        in_parts(lambda part: 1 / (part.stop - 8), 8, LEAST_WORK)
