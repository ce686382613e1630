// Moves the marks of slider.html to the chosen stop. Places are percentages, worked out in slider.py.
"use strict";
(() => {
  const one = (selector) => document.querySelector(selector);
  const all = (selector) => document.querySelectorAll(selector);
  const { stops, edges } = JSON.parse(one("#stops").textContent);
  const slider = one("#tolerance");
  const dash = "\u2013";

  function moveRows(figure, marks, property) {
    all(`${figure} .value`).forEach((cell, row) => (cell.textContent = marks ? marks.labels[row] : dash));
    if (marks) all(`${figure} .moving`).forEach((mark, row) => (mark.style[property] = `${marks.places[row]}%`));
  }

  function outline(heights) {
    const steps = heights.map((height, bar) => `${edges[bar]},${100 - height} ${edges[bar + 1]},${100 - height}`);
    return `${edges[0]},100 ${steps.join(" ")} ${edges[heights.length]},100`;
  }

  function show() {
    const chosen = slider.valueAsNumber;
    const stop = stops[chosen];
    slider.setAttribute("aria-valuetext", stop.spoken);
    one("#explorer").classList.toggle("failed", Boolean(stop.failure));
    one("#chosen").textContent = stop.tolerance;
    one("#standing").textContent = stop.failure || (stop.own ? "The fit as made" : "Not the fit as made");
    all("[data-figure]").forEach((cell) => (cell.textContent = stop[cell.dataset.figure] || dash));
    all("#moving-weights .ess").forEach((cell, arm) => (cell.textContent = stop.failure ? dash : stop.arms[arm]));
    all("#path tbody tr").forEach((row, number) => row.classList.toggle("chosen", number === chosen));
    moveRows("#moving-love", stop.love, "left");
    moveRows("#moving-prices", stop.prices, "width");
    if (stop.failure) return;
    all("#moving-weights polygon").forEach((shape, arm) => shape.setAttribute("points", outline(stop.weights[arm])));
    const dot = one("#moving-frontier .moving");
    dot.style.display = stop.frontier ? "" : "none"; // weights that are all 0 have no ESS
    if (!stop.frontier) return;
    dot.setAttribute("cx", `${stop.frontier[0]}%`);
    dot.setAttribute("cy", `${100 - stop.frontier[1]}%`);
  }

  slider.addEventListener("input", show);
  one("#reset").addEventListener("click", () => {
    slider.value = slider.defaultValue;
    show();
  });
  show();
  one("#explorer").hidden = false;
})();
