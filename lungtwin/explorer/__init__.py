"""``lungtwin explore``: lessons and recordings in a browser.

`lessons` say what is shown, `files` and `following` read recordings, and none of them knows of
Bokeh. `page` draws them, and `server` serves the pages.
"""
