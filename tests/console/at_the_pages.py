"""Someone at the console's pages, in a real browser."""

import time

import pytest

from .support import until

webdriver = pytest.importorskip("selenium.webdriver")
Keys = webdriver.Keys


class Operator:
    def __init__(self, driver, client, downloads):
        self.driver, self.client, self._downloads = driver, client, downloads

    def opens(self, route="/", **query):
        self.driver.get(f"http://{self.client.host}{self.client.target(route, **query)}")

    def resizes(self, width, height):
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)

    def ask(self, script, *arguments):
        return self.driver.execute_script(script, *arguments)

    def text(self, where="main"):
        return self.ask("return document.querySelector(arguments[0])?.innerText ?? ''", where)

    def sees(self, text, where="main"):
        until(lambda: text in self.text(where), explain=lambda: self.text("body")[:1500])

    def finds(self, selector):
        """The element, once it is there and can be used."""
        script = "const found = document.querySelector(arguments[0]); return found?.disabled ? null : found"
        return until(lambda: self.ask(script, selector), explain=lambda: self.text("body")[:1500])

    def value(self, selector):
        return self.finds(selector).get_attribute("value")

    def has_in_sight(self, selector):
        script = """const box = arguments[0].getBoundingClientRect();
            return box.top >= 0 && box.left >= 0 && box.bottom <= innerHeight && box.right <= innerWidth"""
        return self.ask(script, self.finds(selector))

    def downloads(self, press):
        """The file that arrives after `press` has been called."""
        before = set(self._downloads.iterdir())
        press()
        (file,) = until(
            lambda: {p for p in self._downloads.glob("[!.]*") if p.suffix != ".crdownload"} - before
        )
        return file

    def clicks(self, selector):
        self.finds(selector)
        self.ask("document.querySelector(arguments[0]).scrollIntoView({block: 'center'})", selector)
        self.finds(selector).click()

    def clicks_die(self, col, row):
        """Where the labels on the map's own axes say that it is. A live page may renew the map meanwhile."""
        self.finds(".wafer svg")
        script = """const picture = document.querySelector('.wafer svg');
            picture.scrollIntoView({block: 'center'});
            const box = (anchor, number) => [...picture.querySelectorAll(`:scope > [text-anchor=${anchor}]`)]
                .find(label => label.textContent === String(number)).getBoundingClientRect();
            const column = box('middle', arguments[0]), line = box('end', arguments[1]);
            return [column.x + column.width / 2, line.y + line.height / 2]"""
        hands = self._hands()
        hands.w3c_actions.pointer_action.move_to_location(*map(round, self.ask(script, col, row))).click()
        hands.perform()

    def fills(self, fields):
        for name, text in fields.items():
            field = self.finds(f"[name='{name}']")
            if field.tag_name == "select":
                self.finds(f"[name='{name}'] option[value='{text}']").click()
            else:
                field.send_keys(Keys.CONTROL, "a", Keys.NULL, text or Keys.BACKSPACE)

    def press(self, *keys):
        self._hands().send_keys(*keys).perform()

    def presses_twice(self, key):
        self.press(key)
        time.sleep(0.3)
        self.press(key)

    def _hands(self):
        return webdriver.ActionChains(self.driver, duration=0)

    def is_on(self, selector):
        return self.ask("return document.activeElement.matches(arguments[0])", selector)

    def tabs_to(self, selector, *keys):
        self.finds(selector)
        for _ in range(80):
            if self.is_on(selector):
                return self.press(*keys)
            self.press(Keys.TAB)
        raise AssertionError(f"The Tab key never reaches {selector}.")

    def reads(self, prompt):
        self.sees(prompt, ".prompt")
        until(lambda: self.is_on("#done"))

    def answers(self, prompt):
        self.reads(prompt)
        self.press(Keys.ENTER)
