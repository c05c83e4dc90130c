"use strict";
const figures = JSON.parse(document.getElementById("figures").textContent);
const places = [...document.querySelectorAll(".plot")];
const config = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
};
let following = false;

// Zooming one trend zooms the others that share its clock.
async function follow(leader, change) {
  if (following || !Object.keys(change).some((key) => key.startsWith("xaxis."))) return;
  const axis = places[leader].layout.xaxis;
  const update = axis.autorange ? { "xaxis.autorange": true } : { "xaxis.range": [...axis.range] };
  const others = places.filter((place, i) => i !== leader && place.data && figures[i].clock === figures[leader].clock);
  following = true;
  try {
    await Promise.all(others.map((place) => Plotly.relayout(place, update)));
  } finally {
    following = false;
  }
}

// One at a time, so that the page can be read and scrolled meanwhile.
async function draw() {
  for (const [i, figure] of figures.entries()) {
    await Plotly.newPlot(places[i], figure.data, figure.layout, config);
    if (figure.clock) places[i].on("plotly_relayout", (change) => follow(i, change));
    await new Promise((resume) => setTimeout(resume));
  }
  document.body.dataset.drawn = figures.length;
}

for (const box of document.querySelectorAll("input[type=search]")) {
  box.addEventListener("input", () => {
    const wanted = box.value.toLowerCase();
    for (const row of box.parentElement.querySelectorAll("tbody tr")) {
      row.hidden = !row.textContent.toLowerCase().includes(wanted);
    }
  });
}
draw();
