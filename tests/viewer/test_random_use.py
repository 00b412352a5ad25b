"""Random clicks, keys, sorts and lassos in the real viewer.

After each, the page must show what a twin of its state holds. Apart from that twin, a ledger applies
each step to what was highlighted on the page, and the saved file must equal the ledger.
"""

import numpy as np
import pytest
from browser import double_click, lasso, says, settle, unit_row, viewer
from numpy.testing import assert_array_equal

import spikegpd

pytest.importorskip("bokeh")
from spikegpd.viewer._history import History
from spikegpd.viewer._unit_state import UnitState

READ_PAGE = """async () => {
  for (let k = 0; k < 2; k++) await new Promise(requestAnimationFrame)
  const views = [...Bokeh.index.all_views()]
  const named = (name) => views.find((view) => view.model.css_classes?.includes?.(name))
  const table = (name) => {
    const box = named(name).el, frame = box.getBoundingClientRect()
    return [...box.shadowRoot.querySelectorAll("tr[data-command]")].map((row) => {
      const {top, bottom} = row.getBoundingClientRect()
      return {units: JSON.parse(row.dataset.command).slice(1), selected: row.ariaSelected == "true",
        cells: [...row.cells].map((cell) => cell.textContent),
        in_sight: top >= frame.top + 20 && bottom <= frame.bottom + 1}
    })
  }
  const cloud = (name) => {
    const {frame, model, el} = named(name), {left, top} = el.getBoundingClientRect()
    const {x, y, spike, alpha} = model.renderers[0].data_source.data, box = frame.bbox
    return {spike: [...spike], held: [...alpha].map((a) => a == 1),
      x: [...x].map((v) => left + frame.x_scale.compute(v)),
      y: [...y].map((v) => top + frame.y_scale.compute(v)),
      corners: [left + box.left, top + box.top, left + box.right, top + box.bottom]}
  }
  return {units: table("units"), pairs: table("merges"), features: cloud("features"),
    amplitudes: cloud("amplitudes"), message: named("message").model.text}
}"""
BUTTONS = {"m": "Merge (m)", "s": "Split", "v": "(v)", "d": "Discard", "g": "Good", "u": "MUA"}
LABELS = {"g": "good", "u": "mua", "x": ""}
HEADINGS = {"unit": 0, "label": 2, "n_spikes": 4, "snr": 6, "false_share": 7}
MODES = {"only": [], "toggle": ["Control"], "range": ["Shift"]}
#: A lasso's edge is uncertain by so many pixels.
EDGE = 2


def highlighted(drawn):
    cloud = drawn["amplitudes"]
    units = [row["units"][0] for row in drawn["units"] if row["selected"]]
    return units, np.sort(np.array(cloud["spike"], int)[np.array(cloud["held"], bool)])


class Ledger:
    """Each spike's unit and each unit's label, by the manual's rules."""

    def __init__(self, result):
        self.past = [(result.unit, dict(enumerate(result.quality.label)))]
        self.undone = []

    def take(self, key, units, held, target):
        unit, labels = (own.copy() for own in self.past[-1])
        units = [u for u in units if u >= 0]
        if key in "zy":
            source, sink = (self.past, self.undone) if key == "z" else (self.undone, self.past)
            sink.append(source.pop())
            return
        if key in LABELS:
            labels |= dict.fromkeys(units, LABELS[key])
        elif key in "sv":
            unit[held] = new = len(labels) if key == "s" else target
            labels.setdefault(max(new, 0), "")
        else:
            unit[np.isin(unit, units)] = min(units) if key == "m" else -1
            labels[min(units)] *= len({labels[u] for u in units}) == 1
        self.past.append((unit, {u: label * bool(u in unit) for u, label in labels.items()}))
        self.undone = []


class User:
    def __init__(self, page, result, folder, seed):
        self.page, self.rng, self.ledger = page, np.random.default_rng(seed), Ledger(result)
        self.history = History(result, folder / "twin.h5", None)
        self.twin = UnitState(self.history)
        self.drawn = page.evaluate(READ_PAGE)

    def choice(self, options):
        return list(options)[self.rng.integers(len(options))]

    def read(self):
        settle(self.page)
        self.drawn = self.page.evaluate(READ_PAGE)

    def wait_for_pairs(self):
        self.page.locator(".merges").filter(has_not_text="Looking").wait_for()
        self.read()
        table = spikegpd.suggest_merges(self.twin.result)
        pairs = list(zip(table.unit, table.other, strict=True))
        assert [tuple(row["units"]) for row in self.drawn["pairs"]] == pairs
        return pairs

    def click(self):
        unit, mode = self.choice(self.twin.listed()), self.choice(MODES)
        unit_row(self.page, unit).click(modifiers=MODES[mode])
        self.twin.click(unit, mode)

    def arrow(self):
        key, shift = self.choice(["Up", "Down"]), self.choice(["", "Shift+"])
        self.page.keyboard.press(f"{shift}Arrow{key}")
        self.twin.go_down(1 if key == "Down" else -1, "range" if shift else "only")

    def sort(self):
        name = self.choice(HEADINGS)
        self.page.locator(".units th").nth(HEADINGS[name]).click()
        self.twin.sort_by(name)

    def pair(self):
        if not (pairs := self.wait_for_pairs()):
            return
        if self.rng.random() < 0.5:
            self.page.keyboard.press("n")
            self.twin.next_pair(pairs)
        else:
            self.page.locator(".merges tbody tr").nth(k := self.choice(range(len(pairs)))).click()
            self.twin.select_pair(pairs[k])

    def escape(self):
        self.page.keyboard.press("Escape")
        self.twin.let_go()

    def lasso(self):
        self.wait_for_pairs()  # whose words may move the plots
        cloud, add = self.drawn[self.choice(["features", "amplitudes"])], self.choice([False, True])
        low, high = np.reshape(cloud["corners"], (2, 2))
        first = (low + (high - low) * self.rng.uniform(0.05, 0.5, 2)).round()
        last = (first + (high - low) * self.rng.uniform(0.2, 0.45, 2)).round()
        (x0, y0), (x1, y1) = first.tolist(), last.tolist()
        lasso(self.page, [(x0, y0), (x1, y0), (x1, y1), (x0, y1)], shift=add)
        self.read()
        places, spikes = np.c_[cloud["x"], cloud["y"]], np.array(cloud["spike"], int)
        depth = np.minimum(places - first, last - places).min(axis=1)
        on_edge = (np.abs(depth) <= EDGE) & np.isin(spikes, highlighted(self.drawn)[1])
        self.twin.lasso(spikes[(depth > EDGE) | on_edge], add=add)

    def step(self):
        twin, (units, held) = self.twin, highlighted(self.drawn)
        key = self.choice("svsvz" if len(held) else "mmdguxzzys")
        if key in BUTTONS and self.rng.random() < 0.3:
            double_click(self.page.get_by_role("button", name=BUTTONS[key]))
        else:
            self.page.keyboard.press(key)
        steps = {"m": twin.merge, "s": twin.split, "v": twin.move, "d": twin.discard}
        steps |= {"z": twin.undo, "y": twin.redo}
        before, target = self.history.position, twin.target
        try:
            said = twin.label(LABELS[key]) if key in LABELS else steps[key]()
        except spikegpd.SpikeGPDError as error:
            said = str(error)
        self.read()
        assert said[:30] in self.drawn["message"]
        if self.history.position != before:
            assert key != "v" or target in units
            self.ledger.take(key, units, held, target)

    def check(self):
        self.read()
        twin, rows, (unit, labels) = self.twin, self.drawn["units"], self.ledger.past[-1]
        units, held = highlighted(self.drawn)
        assert [row["units"][0] for row in rows] == twin.listed()
        assert sorted(twin.listed()) == np.unique(unit).tolist()
        assert sorted(units) == sorted(twin.selected)
        for row in rows:
            (own,), cells = row["units"], row["cells"]
            assert [cells[2], cells[4]] == [labels.get(own, ""), f"{sum(unit == own):,}"]
            assert row["in_sight"] or [own] != twin.selected[-1:]
        for row in self.drawn["pairs"]:
            assert row["selected"] == (set(row["units"]) == set(units))
        assert_array_equal(held, twin.held)
        shown = np.flatnonzero(np.isin(unit, list(twin.shown)))
        for name in ("features", "amplitudes"):
            cloud = self.drawn[name]
            assert_array_equal(np.sort(cloud["spike"]), shown)
            assert_array_equal(cloud["held"], np.isin(cloud["spike"], held))


def use_at_random(page, result, folder, seed, n_actions):
    with viewer(result.save(folder / "used.h5")) as server:
        page.goto(server.address)
        page.get_by_role("button", name="Units").click()
        says(page, "about", "Unit 0")
        user = User(page, result, folder, seed)
        actions = [user.click] * 3 + [user.step] * 6 + [user.lasso] * 3
        actions += [user.arrow, user.sort, user.pair, user.escape]
        for _ in range(n_actions):
            user.choice(actions)()
            user.check()
        page.keyboard.press("Control+s")
        says(page, "message", "Saved")
    user.history.close()
    saved, (unit, labels) = spikegpd.load(folder / "used-curated.h5"), user.ledger.past[-1]
    assert_array_equal(saved.unit, unit)
    assert saved.quality.label == tuple(labels.values())


def test_the_page_shows_its_state_and_saves_what_it_showed(page, lost, tmp_path):
    # More rows than the table has room for, likely merges, and spikes in no unit
    for _ in range(2):
        halves = {u: range(0, lost.quality.n_spikes[u], 2) for u in lost.unit_ids[:3].tolist()}
        lost = spikegpd.curate(lost, split=halves)
    result = spikegpd.curate(lost, discard=[9])
    n_before = len(result.curation)
    use_at_random(page, result, tmp_path, seed=0, n_actions=70)
    steps = spikegpd.load(tmp_path / "used-curated.h5").curation[n_before:]
    assert len({step["step"] for step in steps}) >= 3
