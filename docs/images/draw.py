"""Makes the README's pictures from the product itself. `make pictures` runs it; the diagrams here are plain SVG."""

import io
import shutil
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright
from rich.console import Console

from rangeslot.cli import main
from rangeslot.daemon._service import Service
from rangeslot.daemon._settings import load_settings
from rangeslot.daemon._view import picture
from rangeslot_hil.commands._hall import hall_settings

HERE = Path(__file__).parent
WORKSHOP = HERE.parents[1] / "examples" / "workshop.csv"

_COLUMNS, _LINES = 96, 31
# Rich's own template fetches a font from the web.
_SVG = """<svg viewBox="0 0 {width} {height}" xmlns="http://www.w3.org/2000/svg">
<style>
.{unique_id}-matrix {{ font-family: "DejaVu Sans Mono", Menlo, Consolas, monospace; font-size: {char_height}px }}
.{unique_id}-title {{ font-family: "DejaVu Sans", Arial, sans-serif; font-size: 18px }}
{styles}
</style>
<defs>{lines}</defs>
{chrome}
<g transform="translate({terminal_x}, {terminal_y})">{backgrounds}<g class="{unique_id}-matrix">{matrix}</g></g>
</svg>
"""


def live_map(path: Path) -> None:
    """The page draws its trails as it watches, so the simulation keeps to the clock."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not chromium:
        raise SystemExit("The map's picture needs Chromium: install it.")
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        page = browser.new_page(viewport={"width": 1240, "height": 680}, device_scale_factor=1.5)
        settings = load_settings(None, {**hall_settings(Path(folder)), "web": 0, "duration": "20s"})
        with Service(settings, paced=True) as service:
            page.goto(service.map_url)
            while not service.done:
                service.step()
            page.wait_for_timeout(1000)
            screenshot = page.screenshot()
        browser.close()
    with Image.open(io.BytesIO(screenshot)) as image:
        image.save(path, optimize=True)


def live_view(path: Path) -> None:
    with Service(load_settings(None, {"mock": str(WORKSHOP), "duration": "8s"})) as service:
        while not service.done:
            service.step()
    console = Console(file=io.StringIO(), record=True, width=_COLUMNS)
    console.print(picture(service.status, _COLUMNS, _LINES, "Ctrl-C stops."))
    console.save_svg(str(path), title="rangeslot run --mock examples/workshop.csv", code_format=_SVG, unique_id="t")


def schedule(path: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        plot = Path(folder, "plan.png")
        if main(
            ["plan", str(WORKSHOP), "--profile", "paper", "--packet", "10ns", "--effort", "1", "--plot", str(plot)]
        ):
            raise SystemExit(1)
        with Image.open(plot) as image:
            image.convert("RGB").quantize(64, Image.Quantize.FASTOCTREE).save(path, optimize=True)


if __name__ == "__main__":
    live_map(HERE / "map.png")
    live_view(HERE / "live-view.svg")
    schedule(HERE / "schedule.png")
