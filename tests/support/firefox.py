"""Headless Firefox, with as much of Selenium's interface as `Dashboard` needs."""

import shutil
import socket
import subprocess
from contextlib import contextmanager

from marionette_driver.marionette import Marionette

from .servers import accepts, wait_for


class Firefox:
    def __init__(self, marionette):
        self.marionette = marionette

    def get(self, url):
        self.marionette.navigate(url)

    def execute_script(self, source, *arguments):
        return self.marionette.execute_script(source, arguments, sandbox=None)

    def find_element(self, by, selector):
        return self.marionette.find_element(by, selector)

    def back(self):
        self.marionette.go_back()

    @property
    def title(self):
        return self.marionette.title

    @property
    def current_url(self):
        return self.marionette.get_url()


@contextmanager
def open_firefox(profile):
    """It looks up no name, so it reaches nothing but the page that it is given."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    profile.mkdir()
    (profile / "user.js").write_text(f'user_pref("marionette.port", {port});\nuser_pref("network.dns.disabled", true);')
    command = [shutil.which("firefox-esr"), "--headless", "--marionette", "--no-remote", "--profile", profile]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            wait_for(lambda: accepts(port), "Firefox")
            marionette = Marionette("127.0.0.1", port=port)
            marionette.start_session()
            marionette.set_window_rect(width=1440, height=900)
            yield Firefox(marionette)
            marionette.delete_session()
        finally:
            process.terminate()
