// Draws charts with Plotly, in the page's style.
"use strict";

const COLOURS = [
  "#2f6db3", "#e8923a", "#3d9e78", "#cf5560", "#8468b8",
  "#55b3cf", "#d4b334", "#9a6b4f", "#d984b8", "#7f9c3c",
];
const GREY = "#aab3bf";
const DASHES = ["solid", "dash", "dot"];
const ROW_HEIGHT = 24;

/** Plotly reads tags such as <a> in any text, so a user's own must be escaped. */
const inert = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");

const isNarrow = (container) => container.clientWidth < 560;
const redraws = new Map();

/** Calls `draw` now, and again when the page's width changes, since labels are cut to fit it. */
function keepDrawn(container, draw) {
  redraws.set(container, draw);
  draw();
}

let drawnWidth = window.innerWidth;
window.addEventListener("resize", () => {
  if (window.innerWidth !== drawnWidth) redraws.forEach((draw) => draw());
  drawnWidth = window.innerWidth;
});

/**
 * Draws `series`, each with a `name`, a number (or null) for each of `labels`, and perhaps a
 * `colour` and `texts` to put beside its bars. `kind` is "stacked", "grouped" or "lines".
 * `positions` puts the labels on a scale, and `isHorizontal` lists them downwards.
 */
function drawChart(container, { labels, series, kind, isHorizontal, positions, title }) {
  keepDrawn(container, () => {
    // Places stand in for the labels, which may be the same once they are cut.
    const places = positions ?? range(labels.length);
    const traces = series.map((each, index) => {
      const colour = each.colour ?? COLOURS[index % COLOURS.length];
      const dash = DASHES[Math.floor(index / COLOURS.length) % DASHES.length];
      const about = each.name ? `${inert(each.name)}<br>` : "";
      return {
        ...(kind === "lines"
          ? { type: "scatter", mode: labels.length > 40 ? "lines" : "lines+markers", line: { color: colour, width: 2, dash } }
          : { type: "bar", orientation: isHorizontal ? "h" : "v", text: each.texts, textposition: "auto" }),
        name: inert(shortened(each.name ?? "", 28)),
        x: isHorizontal ? each.numbers : places,
        y: isHorizontal ? places : each.numbers,
        marker: { color: colour, line: { width: 0 } },
        hovertext: each.numbers.map((n, k) => `${about}${inert(labels[k])}: <b>${figure(n ?? 0)}</b>`),
        hoverinfo: "text",
        textangle: 0,
        cliponaxis: false,
      };
    });
    const labelAxis = isHorizontal
      ? labelsDownwards(container, labels)
      : labelsAcross(container, labels, positions, title);
    const numberAxis = { gridcolor: "#e9edf2", zerolinecolor: GREY, rangemode: "tozero", exponentformat: "B", separatethousands: true, fixedrange: true, automargin: true };
    const hasLegend = series.some((each) => each.name);
    const legendRows = hasLegend && isNarrow(container) ? Math.ceil(series.length / 2) : 0;
    const barsInRow = kind === "grouped" ? Math.max(1, series.length / 2) : 1;
    const rowsHeight = Math.max(labels.length * ROW_HEIGHT * barsInRow, hasLegend ? series.length * 20 : 0, 110);
    const height = (isHorizontal ? rowsHeight + 44 : 300) + 20 * legendRows;
    container.style.height = `${height}px`;
    const layout = {
      width: container.clientWidth,
      height,
      margin: { l: 8, r: 12, t: 10, b: 28 },
      font: { family: getComputedStyle(container).fontFamily, size: 12, color: "#3a4656" },
      barmode: kind === "grouped" ? "group" : "relative",
      bargap: labels.length > 100 ? 0 : 0.28,
      xaxis: isHorizontal ? numberAxis : labelAxis,
      yaxis: isHorizontal ? labelAxis : numberAxis,
      showlegend: hasLegend,
      legend: legendRows ? { orientation: "h", x: 0, xref: "container", y: 1, yanchor: "bottom", traceorder: "normal" } : { traceorder: "normal" },
      hovermode: "closest",
      hoverlabel: { bgcolor: "#17212f", bordercolor: "#17212f", font: { color: "#fff" } },
      dragmode: labelAxis.fixedrange ? false : "zoom",
    };
    const buttons = [labelAxis.fixedrange ? ["toImage"] : ["toImage", "resetScale2d"]];
    const config = { displaylogo: false, modeBarButtons: buttons, displayModeBar: isNarrow(container) ? false : "hover" };
    Plotly.react(container, traces, layout, config);
  });
}

function labelsDownwards(container, labels) {
  const length = isNarrow(container) ? 20 : 52;
  return {
    tickvals: range(labels.length),
    ticktext: labels.map((label) => `${inert(shortened(label, length))} `),
    range: [labels.length - 0.5, -0.5],
    showgrid: false,
    zeroline: false,
    fixedrange: true,
    automargin: true,
  };
}

/** As many labels as there is room for. Only a long axis can be zoomed: it stops a phone scrolling. */
function labelsAcross(container, labels, positions, title) {
  const axis = {
    title: { text: inert(title), standoff: 8 },
    showgrid: false,
    zeroline: false,
    fixedrange: labels.length <= 100 || isNarrow(container),
    automargin: true,
  };
  if (positions && labels.length > 12) return { ...axis, tickformat: "~f" };
  const longest = labels.reduce((most, label) => Math.max(most, Math.min(label.length, 20)), 1);
  const room = Math.max(2, Math.floor((0.75 * container.clientWidth) / (8 * longest + 10)));
  const step = labels.length <= 12 ? 1 : Math.ceil(labels.length / room);
  const ticks = range(labels.length).filter((place) => place % step === 0);
  return {
    ...axis,
    tickvals: ticks.map((place) => positions?.[place] ?? place),
    ticktext: ticks.map((place) => inert(shortened(labels[place], 20))),
  };
}

function clearChart(container) {
  redraws.delete(container);
  Plotly.purge(container);
  container.style.height = "0";
}
