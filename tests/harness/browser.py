"""Headless Chromium, which can reach nothing but loopback."""

from selenium import webdriver

from tests.harness.needs import need_command, need_server


class Browser(webdriver.Chrome):
    def __init__(self):
        options = webdriver.ChromeOptions()
        need_server()
        options.binary_location = need_command("chromium")
        for flag in (
            "--headless",
            "--no-sandbox",  # Which it cannot set up as root, as in CI.
            "--no-proxy-server",
            "--disable-background-networking",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        ):
            options.add_argument(flag)
        options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
        super().__init__(options, webdriver.ChromeService(need_command("chromedriver")))

    def emulate(self, width, height, scheme="light"):
        screen = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": width < 600}
        self.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        features = [{"name": "prefers-color-scheme", "value": scheme}]
        self.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": features})

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map(node => node.textContent)"
        return self.execute_script(script, selector)

    def value(self, expression):
        return self.execute_script(f"return {expression}")
