"""The pages: Bokeh's models, and the HTML, styles and script round them."""
