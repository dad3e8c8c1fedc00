// The list of variables, and the chart and table of the one that is chosen.
// In a report of several runs, the run is each variable's first subscript. It is never summed.
"use strict";

const MOST_BARS = 25;
const MOST_RUNS_AS_BARS = 60;
const MOST_RUNS_AS_LINES = 8;
const MOST_POINTS = 20000;
const MOST_OPTIONS = 2000;

function unpacked(base64, Type) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let place = 0; place < text.length; place++) bytes[place] = text.charCodeAt(place);
  return new Type(bytes.buffer);
}

/** Decodes a variable's arrays when it is first needed. Member k has `labels[ids[k]]`. */
function opened(variable) {
  if (typeof variable.numbers === "string") {
    variable.numbers = unpacked(variable.numbers, Float64Array);
    for (const subscript of variable.subscripts) {
      const Type = { 1: Uint8Array, 2: Uint16Array, 4: Uint32Array }[subscript.idBytes];
      subscript.ids = unpacked(subscript.ids, Type);
      subscript.isRun = subscript.labels === null;
      if (subscript.isRun) {
        subscript.title = report.noun;
        subscript.labels = report.runs.map((run) => run.name);
      }
      subscript.used = [...new Set(subscript.ids)].sort((a, b) => a - b);
      subscript.shown = subscript.isRun ? runsWith(variable) : range(subscript.labels.length);
    }
  }
  return variable;
}

/** The places of the runs that have this variable. In the others it is unknown, and not zero. */
function runsWith(variable) {
  const lacks = (place) =>
    report.runs[place].objective === null || variable.missingIn.includes(place);
  return range(report.runs.length).filter((place) => !lacks(place));
}

/** It opens on the first of the `preferred` names that has a value other than zero. */
function showVariables(preferred) {
  const withValues = report.variables.filter((variable) => variable.nonZeros);
  const allZero = report.variables.filter((variable) => !variable.nonZeros);
  const ordered = [...withValues, ...allZero];
  const buttons = ordered.map((variable) =>
    element(
      "button",
      {
        ariaLabel: variable.name,
        className: variable.nonZeros ? "" : "zero",
        onclick: () => choose(variable),
      },
      breakable(variable.name),
    ),
  );
  const divider = element("p", { hidden: !allZero.length }, ["All zero"]);
  const list = byId("variable-list");
  list.append(...buttons.slice(0, withValues.length), divider, ...buttons.slice(withValues.length));

  const select = byId("variable-choice");
  select.append(
    ...ordered.map((each) => new Option(each.name + (each.nonZeros ? "" : " (all zero)"))),
  );
  select.onchange = () => choose(ordered[select.selectedIndex]);

  const search = byId("variable-search");
  search.hidden = ordered.length < 10;
  search.placeholder = `Find among ${figure(ordered.length)}`;
  search.oninput = () => {
    const words = search.value.toLowerCase().split(/\s+/);
    ordered.forEach((variable, place) => {
      const text = `${variable.name} ${variable.description}`.toLowerCase();
      buttons[place].hidden = !words.every((word) => text.includes(word));
    });
    divider.hidden = buttons.slice(withValues.length).every((button) => button.hidden);
  };

  function choose(variable) {
    buttons.forEach((button, place) => (button.ariaCurrent = String(ordered[place] === variable)));
    select.selectedIndex = ordered.indexOf(variable);
    showVariable(opened(variable));
  }

  const wanted = preferred.map((name) => withValues.find((each) => each.name === name));
  choose(wanted.find(Boolean) ?? ordered[0]);
  list.scrollTop = buttons[select.selectedIndex].offsetTop - 150;
}

function showVariable(variable) {
  const { members, nonZeros } = variable;
  const zeros = members > nonZeros ? `, and ${counted(members - nonZeros, "zero")} left out` : "";
  const facts = nonZeros ? counted(nonZeros, "value") + zeros : "Every value is zero";
  byId("variable-name").textContent = variable.name;
  byId("variable-facts").textContent = [variable.description, facts].filter(Boolean).join(" · ");
  byId("variable-notes").replaceChildren(
    ...variable.notes.map((note) => element("p", { className: "note" }, [note])),
  );
  if (nonZeros) return showView(variable, firstView(variable));
  clearChart(byId("variable-chart"));
  for (const part of ["controls", "caption", "table"]) byId(`variable-${part}`).replaceChildren();
}

/** Time goes on the axis, and the subscript with the most symbols gives the colours. */
function firstView(variable) {
  const run = variable.subscripts.find((each) => each.isRun);
  const others = variable.subscripts.filter((each) => !each.isRun);
  const varying = others.filter((each) => each.labels.length > 1);
  varying.sort((a, b) => b.used.length - a.used.length);
  const [time] = varying.filter((each) => each.time).sort((a, b) => b.time - a.time);
  const view = { filters: new Map(), kind: null };
  // Different variables may have different units, so they are not stacked.
  if (run && variable.isSeveral) {
    view.filters.set(others[0], others[0].used[0]);
    return { ...view, axis: run, colour: null };
  }
  // Otherwise time would give the colours, and there are too few for it.
  const hasOnlyLongTime = varying.every((each) => each.time) && time?.used.length > COLOURS.length;
  if (run && time && (run.shown.length <= MOST_RUNS_AS_LINES || hasOnlyLongTime))
    return { ...view, axis: time, colour: run };
  const axis = run ?? time ?? varying[0] ?? others[0];
  const rest = varying.filter((each) => each !== axis);
  return { ...view, axis, colour: rest.find((each) => !each.time) ?? rest[0] ?? null };
}

/** A view has the subscripts for `axis` and `colour`, a `kind` of chart, and `filters` of ids. */
function showView(variable, view) {
  const { subscripts, numbers } = variable;
  const run = subscripts.find((each) => each.isRun);
  const isCharted = (subscript) => subscript === view.axis || subscript === view.colour;
  if (run && !isCharted(run) && !view.filters.has(run)) view.filters.set(run, run.shown[0]);
  const filters = [...view.filters];
  const rows = range(numbers.length).filter((row) =>
    filters.every(([by, id]) => by.ids[row] === id),
  );

  const chart = chartOf(variable, view, rows);
  setControls(byId("variable-controls"), viewControls(variable, view, chart.kind));
  if (rows.length) drawChart(byId("variable-chart"), chart);
  else clearChart(byId("variable-chart"));

  const isSummed = (each) => each.used.length > 1 && !isCharted(each) && !view.filters.has(each);
  const summed = subscripts.filter(isSummed).map((each) => each.title);
  const remarks = summed.length
    ? [`Summed over ${listed(summed)}.`, ...chart.remarks]
    : chart.remarks;
  byId("variable-caption").textContent = rows.length
    ? remarks.join(" ")
    : "Every value is zero for this choice.";

  const value = { title: "value", number: (row) => numbers[row] };
  const columns = subscripts.map(({ title, labels, ids, isNumeric, time }) => ({
    title,
    text: (row) => labels[ids[row]],
    rank: isNumeric || time ? (row) => ids[row] : null,
  }));
  const canBeAdded = !variable.isSeveral && (!run || view.filters.has(run));
  showTable(byId("variable-table"), [...columns, value], rows, {
    total: canBeAdded ? value : null,
  });
}

function viewControls(variable, view, kind) {
  const update = (changes) => showView(variable, { ...view, ...changes });
  const varying = variable.subscripts.filter(
    (each) => each.labels.length > 1 || each === view.axis,
  );
  const options = varying.map((each) => [each, each.title]);

  // A subscript that is put on the chart shows all its symbols again.
  function chart(axis, colour, moved) {
    view.filters.delete(moved);
    update({ axis, colour, kind: null });
  }
  const setAxis = (axis) => chart(axis, axis === view.colour ? view.axis : view.colour, axis);
  const setColour = (colour) => chart(view.axis, colour, colour);
  const colours = [[null, "None"], ...options.filter(([each]) => each !== view.axis)];
  const kinds = [
    !view.colour?.isRun && ["stacked", view.colour ? "Stacked" : "Bars"],
    view.colour &&
      !(view.axis.time && view.axis.shown.length > MOST_BARS_ACROSS) && ["grouped", "Grouped"],
    ["lines", "Lines"],
  ];
  const controls = [
    varying.length > 1 && choice("Axis", options, view.axis, setAxis),
    varying.length > 1 && choice("Colour", colours, view.colour, setColour),
    choice("Chart", kinds.filter(Boolean), kind, (kind) => update({ kind })),
  ];
  for (const subscript of varying) {
    if (subscript === view.axis || subscript.used.length > MOST_OPTIONS) continue;
    const ids = subscript.isRun ? subscript.shown : subscript.used;
    const symbols = ids.map((id) => [id, subscript.labels[id]]);
    if (subscript === view.colour) symbols.unshift([null, "All"]);
    else if (!subscript.isRun) symbols.unshift([null, "All, summed"]);
    controls.push(
      choice(subscript.title, symbols, view.filters.get(subscript) ?? null, (id) => {
        if (id === null) view.filters.delete(subscript);
        else view.filters.set(subscript, id);
        update({});
      }),
    );
  }
  return controls.filter(Boolean);
}

/** What `drawChart` takes, and `remarks` on what was left out or added together. */
function chartOf(variable, { axis, colour, kind, filters }, rows) {
  const { numbers } = variable;
  const remarks = [];
  const largestFirst = (subscript) => {
    const sizes = new Float64Array(subscript.labels.length);
    for (const row of rows) sizes[subscript.ids[row]] += Math.abs(numbers[row]);
    const ids = subscript.shown.filter(
      (id) => sizes[id] || (subscript.isRun && !filters.has(subscript)),
    );
    return ids.sort((a, b) => sizes[b] - sizes[a]);
  };
  const inOwnOrder = (ids) => ids.sort((a, b) => a - b);

  const isSequence = (axis.time > 0 || axis.isNumeric) && axis.shown.length <= MOST_POINTS;
  let places = axis.shown;
  if (!isSequence) {
    const all = largestFirst(axis);
    places = all.slice(0, axis.isRun ? MOST_RUNS_AS_BARS : MOST_BARS);
    if (axis.isRun) inOwnOrder(places);
    if (all.length > places.length) {
      remarks.push(
        `The chart has the ${places.length} largest of ${figure(all.length)} for ${axis.title}.`,
      );
    }
  }

  let series = [{}];
  const seriesOf = new Map();
  if (colour) {
    const all = largestFirst(colour);
    const room = colour.isRun ? COLOURS.length * DASHES.length : COLOURS.length;
    const own = inOwnOrder(all.slice(0, room));
    // While there are colours enough, a symbol keeps its own when others are filtered out.
    const fixed = colour.used.length <= COLOURS.length && !colour.isRun;
    series = own.map((id) => ({
      name: colour.labels[id],
      colour: fixed ? COLOURS[colour.used.indexOf(id)] : null,
    }));
    own.forEach((id, place) => seriesOf.set(id, series[place]));
    const rest = all.slice(room);
    if (rest.length && colour.isRun) {
      remarks.push(
        `The chart has the ${room} largest of ${figure(all.length)} for ${colour.title}.`,
      );
    } else if (rest.length) {
      series.push({ name: counted(rest.length, "other"), colour: GREY });
      for (const id of rest) seriesOf.set(id, series.at(-1));
      remarks.push(`Grey is the sum of the smallest for ${colour.title}.`);
    }
  }

  const placeOf = new Map(places.map((id, place) => [id, place]));
  for (const each of series) each.numbers = new Array(places.length).fill(0);
  for (const row of rows) {
    const target = colour ? seriesOf.get(colour.ids[row]) : series[0];
    const place = placeOf.get(axis.ids[row]);
    if (target && place !== undefined) target.numbers[place] += numbers[row];
  }

  if (colour?.isRun) kind ??= isSequence ? "lines" : "grouped";
  const isLong = places.length > MOST_BARS_ACROSS;
  kind ??= isLong && rows.some((row) => numbers[row] < 0) ? "lines" : "stacked"; // areas would overlap
  const labels = places.map((id) => axis.labels[id]);
  const isHorizontal = !isSequence && kind !== "lines";
  const beside = colour ? null : (place, format) => format(series[0].numbers[place]);
  const positions = isSequence && axis.isNumeric && axis.time ? labels.map(Number) : null;
  return { labels, series, kind, isHorizontal, positions, beside, title: axis.title, remarks };
}
