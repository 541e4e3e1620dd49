// What only the browser can do: draw at once, and use its address bar, its files and a clock.
const lungtwin = {
  attach(link) {
    const follow = (name, act) => {
      link.properties[name].change.connect(act);
      act();
    };
    follow("state", () => (document.body.dataset.state = link.state));
    follow("charts", () => this.draw(link.document, JSON.parse(link.charts)));
    for (const name of ["heading", "table", "messages", "figures"]) {
      const element = document.getElementById(name);
      if (element) follow(name, () => (element.innerHTML = link[name])); // the server escapes it
    }
    // A message that names an option unfolds the fields that stand for the options.
    const fields = document.querySelector("details.more");
    follow("messages", () => fields && link.messages.includes(" --") && (fields.open = true));
    follow("download", () => link.download.length && this.save(...link.download));
    follow("address", () => link.address && this.remember(link.address));
    const measure = () => (link.type_size = Math.round(parseFloat(getComputedStyle(document.body).fontSize)));
    addEventListener("resize", measure);
    measure();
    for (const view of Bokeh.index.all_views()) {
      view.slider_el?.querySelector("[role=slider]").setAttribute("aria-label", view.model.title);
    }
    // Each lesson opens as it was left.
    for (const tab of document.querySelectorAll("nav a")) {
      tab.onclick = () => (tab.href = sessionStorage.getItem(tab.pathname) ?? tab.href);
    }
    const input = document.getElementById("upload");
    if (input) {
      const send = (file) => file && this.send(link, file, +input.dataset.most);
      input.onchange = () => (send(input.files[0]), (input.value = ""));
      document.ondragover = (event) => event.preventDefault();
      document.ondrop = (event) => (event.preventDefault(), send(event.dataTransfer.files[0]));
    }
  },

  draw(page, charts) {
    const local = { sync: false };
    for (const [name, chart] of Object.entries(charts)) {
      const plot = page.get_model_by_name(name);
      for (const axis of ["x", "y"]) {
        const [start, end] = chart[axis];
        plot[`${axis}_range`].setv({ start, end }, local);
      }
      for (const part of ["lines", "points"]) {
        page.get_model_by_name(`${name} ${part}`).setv({ data: chart[part] }, local);
      }
    }
  },

  remember(address) {
    sessionStorage.setItem(location.pathname, address);
    // Browsers limit how often the address may change.
    clearTimeout(this.pending);
    this.pending = setTimeout(() => history.replaceState(null, "", address), 300);
  },

  save(name, content) {
    const bytes = Uint8Array.from(atob(content), (c) => c.charCodeAt(0));
    const href = URL.createObjectURL(new Blob([bytes]));
    Object.assign(document.createElement("a"), { href, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60000);
  },

  send(link, file, most) {
    const reader = new FileReader();
    reader.onload = () => (link.upload = [file.name, reader.result.split(",")[1] ?? ""]);
    reader.onerror = () => (link.upload = [file.name, ""]);
    if (file.size > most) link.upload = [file.name];
    else reader.readAsDataURL(file);
  },

  play(slider, button) {
    const step = () => {
      if (document.body.dataset.state == "working") return; // never run ahead of the charts
      slider.value = slider.value >= slider.end ? slider.start : slider.value + slider.step;
    };
    this.clock = this.clock ? clearInterval(this.clock) : setInterval(step, 250);
    button.label = this.clock ? "Pause" : "Play";
  },
};
