"""From a key on a slider to the last chart repainted, in headless Chromium. Target: 200 ms.

Every slider is stepped from every preset, each time to a state that the server has not seen, so
that no answer comes from its cache. The clock of the gas-mixing lesson, which does, is left out.
With ``--pictures DIR``, each lesson is also photographed at the sizes of laptops and projectors.
"""

import argparse
import os
from pathlib import Path

import numpy as np

from lungtwin.explorer.controls import Slider
from lungtwin.explorer.lessons import LESSONS
from validation.browser import Visitor, chromium, explorer

TARGET = 200  # ms
SCREENS = {"laptop": (1366, 680), "projector": (1920, 1080), "old-projector": (1024, 768)}
_STOPWATCH = """() => {
    window.times = {};
    addEventListener("keydown", (event) => (times.key = event.timeStamp), true);
    const note = () => (times.paint = performance.now());
    for (const view of Bokeh.index) view.repainted?.connect(note);
}"""


def time_steps(visitor, lesson):
    """The delay [ms] of each step."""
    page, delays, seen = visitor.page, [], [lesson.preset(name) for name in lesson.presets]
    page.evaluate(_STOPWATCH)
    for preset in lesson.presets:
        if delays:
            with visitor.changing():
                visitor.click(preset)
        settings = lesson.preset(preset)
        for slider in lesson.in_use(settings):
            if not isinstance(slider, Slider) or slider.is_clock:
                continue
            sign = 1 if settings[slider.name] < slider.high else -1
            settings[slider.name] = slider.read(settings[slider.name] + sign * slider.step)
            assert settings not in seen
            seen.append(dict(settings))
            handle = visitor.slider(slider.label)
            handle.focus()
            page.wait_for_timeout(200)
            before = visitor.model("link", "m.address")
            page.keyboard.press("ArrowRight" if sign > 0 else "ArrowLeft")
            page.wait_for_timeout(600)  # asking sooner would take the processor from the answer
            while visitor.model("link", "m.address") == before:
                page.wait_for_timeout(600)
            delays.append(page.evaluate("times.paint - times.key"))
    assert min(delays) > 0 and not visitor.complaints, visitor.complaints
    return np.array(delays)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lessons", nargs="*", default=list(LESSONS))
    parser.add_argument("--pictures", type=Path, metavar="DIR")
    options = parser.parse_args()
    with explorer() as (_, address), chromium() as browser:
        visitor = Visitor(browser)
        for name in LESSONS:  # warm
            visitor.open(address + name)
        print(f"{'lesson':12} steps  median  90 %  worst  over {TARGET} ms")
        for name in options.lessons:
            visitor.open(address + name)
            delays = time_steps(visitor, LESSONS[name])
            median, most, worst = np.percentile(delays, [50, 90, 100])
            late = (delays > TARGET).sum()
            print(f"{name:12} {len(delays):5} {median:7.0f} {most:5.0f} {worst:6.0f} {late:5}")
        if hasattr(os, "getloadavg"):
            print(f"load {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores")
        for screen, size in SCREENS.items() if options.pictures else ():
            visitor = Visitor(browser, *size)
            for name in options.lessons:
                visitor.open(address + name)
                visitor.page.wait_for_timeout(500)
                visitor.page.screenshot(path=options.pictures / f"{name}-{screen}.png")


if __name__ == "__main__":
    main()
