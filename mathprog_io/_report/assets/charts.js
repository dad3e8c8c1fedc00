// Draws charts with Plotly, in the page's style.
"use strict";

const COLOURS = [
  "#2f6db3",
  "#e8923a",
  "#3d9e78",
  "#cf5560",
  "#8468b8",
  "#55b3cf",
  "#d4b334",
  "#9a6b4f",
  "#d984b8",
  "#7f9c3c",
];
const INK = "#17212f";
const GREY = "#aab3bf";
const DASHES = ["solid", "dash", "dot"];
const ROW_HEIGHT = 24;
const MOST_BARS_ACROSS = 200; // more would be slow to draw and too thin to see, so they become areas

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
 * A chart has `labels`, and `series` with a number for each label and perhaps a `name` and a
 * `colour`. Its `kind` is "stacked", "grouped" or "lines". `positions` puts the labels on a scale.
 * If it `isHorizontal` they go downwards, and `beside(place, format)` may give each a text.
 * A `span` is the lowest and the highest number that its scale shows.
 */
function drawChart(container, chart) {
  keepDrawn(container, () => {
    const traces = chart.series.map((series, index) => traceOf(chart, series, index));
    const layout = layoutOf(container, chart);
    container.style.height = `${layout.height}px`;
    const named = isNarrow(container) ? chart.series.filter((series) => series.name) : [];
    setLegend(container, named);
    Plotly.react(container, traces, layout, {
      displaylogo: false,
      displayModeBar: isNarrow(container) ? false : "hover",
      modeBarButtons: [layout.dragmode ? ["toImage", "resetScale2d"] : ["toImage"]],
    });
  });
}

const colourOf = (series, index) => series.colour ?? COLOURS[index % COLOURS.length];

function traceOf({ labels, kind, isHorizontal, positions }, series, index) {
  // Places stand in for the labels, which may be the same once they are cut.
  const places = positions ?? range(labels.length);
  const about = series.name ? `${inert(series.name)}<br>` : "";
  const trace = {
    name: inert(shortened(series.name ?? "", 28)),
    x: isHorizontal ? series.numbers : places,
    y: isHorizontal ? places : series.numbers,
    marker: { color: colourOf(series, index), line: { width: 0 } },
    hoverinfo: "text",
    hovertext: series.numbers.map((n, place) => `${about}${inert(labels[place])}: ${figure(n)}`),
  };
  if (kind === "stacked" && labels.length > MOST_BARS_ACROSS) {
    const area = { stackgroup: "all", fillcolor: trace.marker.color, line: { width: 0 } };
    return { ...trace, ...area, type: "scatter", mode: "lines" };
  }
  if (kind !== "lines") return { ...trace, type: "bar", orientation: isHorizontal ? "h" : "v" };
  const dash = DASHES[Math.floor(index / COLOURS.length) % DASHES.length];
  const mode = labels.length > 40 ? "lines" : "lines+markers";
  return { ...trace, type: "scatter", mode, line: { color: trace.marker.color, width: 2, dash } };
}

function layoutOf(container, chart) {
  const { labels, series, kind, isHorizontal, positions, title, beside, span } = chart;
  const labelAxis = isHorizontal
    ? labelsDownwards(container, labels)
    : labelsAcross(container, labels, positions, title);
  const numberAxis = {
    gridcolor: "#e9edf2",
    zerolinecolor: GREY,
    rangemode: "tozero",
    ...(span && { range: span }),
    exponentformat: "B",
    separatethousands: true,
    fixedrange: true,
    automargin: true,
  };
  const format = isNarrow(container) ? compact : figure;
  const texts = isHorizontal && beside ? labels.map((_, place) => beside(place, format)) : [];
  const textWidth = 7.2 * Math.max(0, ...texts.map((text) => text.length));
  const showlegend = !isNarrow(container) && series.some((each) => each.name);
  const isWrapped = isHorizontal && labelAxis.ticktext.some((text) => text.includes("<br>"));
  const rowHeight =
    ROW_HEIGHT * Math.max(isWrapped ? 1.5 : 1, kind === "grouped" ? series.length / 2 : 1);
  const legendHeight = showlegend ? 20 * series.length : 0;
  return {
    width: container.clientWidth,
    height: isHorizontal ? Math.max(labels.length * rowHeight, legendHeight, 50) + 44 : 300,
    margin: { l: 8, r: 12 + textWidth, t: 14, b: 28 },
    font: { family: getComputedStyle(container).fontFamily, size: 12, color: "#3a4656" },
    barmode: kind === "grouped" ? "group" : "relative",
    bargap: labels.length > 100 ? 0 : labels.length > 4 || isHorizontal ? 0.28 : 0.45,
    xaxis: isHorizontal ? numberAxis : labelAxis,
    yaxis: isHorizontal ? labelAxis : numberAxis,
    annotations: texts.map((text, y) => ({
      text,
      y,
      x: 1,
      xref: "paper",
      xanchor: "right",
      xshift: textWidth + 10,
      showarrow: false,
    })),
    showlegend,
    legend: { traceorder: "normal" },
    hovermode: "closest",
    hoverlabel: { bgcolor: INK, bordercolor: INK, font: { color: "#fff" } },
    dragmode: labelAxis.fixedrange ? false : "zoom",
  };
}

/** On a phone the legend is text above the chart, as Plotly's own would take half the width. */
function setLegend(container, series) {
  if (container.previousElementSibling?.className === "key")
    container.previousElementSibling.remove();
  const entries = series.map((each, index) =>
    element("span", { style: `--colour: ${colourOf(each, index)}` }, [each.name]),
  );
  if (entries.length) container.before(element("p", { className: "key" }, entries));
}

/** A member's subscripts go below its name if both do not fit on one line. */
function labelsDownwards(container, labels) {
  const length = isNarrow(container) ? 20 : 52;
  const linesOf = (label) =>
    (label.length > length && label.match(/^(\w+)(\[.*)$/s)?.slice(1)) || [label];
  const textOf = (line) => `${inert(shortened(line, length))} `;
  return {
    tickvals: range(labels.length),
    ticktext: labels.map((label) => linesOf(label).map(textOf).join("<br>")),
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
  setLegend(container, []);
  Plotly.purge(container);
  container.style.height = "0";
}
