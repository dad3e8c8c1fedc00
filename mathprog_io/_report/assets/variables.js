// The list of variables, and the chart and table of the one that is chosen.
// In a report of several runs, the run is each variable's first subscript. It is never summed.
"use strict";

const MOST_RUNS_AS_LINES = 8;
const MOST_OPTIONS = 2000;
const ORDERS = [
  [false, "As listed"],
  [true, "By value"],
];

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
  byId("variable-table").replaceChildren(); // its filter was for another variable
  if (nonZeros) return showView(variable, firstView(variable));
  clearChart(byId("variable-chart"));
  for (const part of ["controls", "caption"]) byId(`variable-${part}`).replaceChildren();
}

/** How many different pictures the runs give, if they are summed over all but this subscript. */
function distinctRuns({ numbers }, run, subscript) {
  const sums = new Map(run.shown.map((id) => [id, new Float64Array(subscript.labels.length)]));
  numbers.forEach((number, row) => {
    if (sums.has(run.ids[row])) sums.get(run.ids[row])[subscript.ids[row]] += number;
  });
  const picture = (totals) => Array.from(totals, (total) => total.toPrecision(4)).join();
  return new Set([...sums.values()].map(picture)).size;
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
  if (run && time && (run.shown.length <= MOST_RUNS_AS_LINES || hasOnlyLongTime)) {
    // Lines would lie on top of each other where only the mix differs, and not the total.
    const lines = distinctRuns(variable, run, time);
    const mix = varying.find((each) => !each.time && distinctRuns(variable, run, each) > lines);
    return mix ? { ...view, axis: run, colour: mix } : { ...view, axis: time, colour: run };
  }
  const axis = run ?? time ?? varying[0] ?? others[0];
  const rest = varying.filter((each) => each !== axis);
  return { ...view, axis, colour: rest.find((each) => !each.time) ?? rest[0] ?? null };
}

/** A view has the subscripts for `axis` and `colour`, a `kind` of chart, and `filters` of ids. */
function showView(variable, view) {
  const { subscripts, numbers } = variable;
  const run = subscripts.find((each) => each.isRun);
  const isCharted = (subscript) => subscript === view.axis || subscript === view.colour;
  for (const each of subscripts) {
    if (isNeverSummed(variable, each) && !isCharted(each) && !view.filters.has(each)) {
      view.filters.set(each, each.isRun ? each.shown[0] : each.used[0]);
    }
  }
  const filters = [...view.filters];
  const inAnyRun = range(numbers.length).filter((row) =>
    filters.every(([by, id]) => by.isRun || by.ids[row] === id),
  );
  const isInRun = (row) => !view.filters.has(run) || run.ids[row] === view.filters.get(run);

  function showChart(keeps, query) {
    const kept = inAnyRun.filter(keeps);
    const rows = kept.filter(isInRun);
    const chart = chartOf(variable, view, rows, kept);
    setControls(byId("variable-controls"), viewControls(variable, view, chart));
    if (rows.length) drawChart(byId("variable-chart"), chart);
    else clearChart(byId("variable-chart"));
    const isSummed = (each) => each.used.length > 1 && !isCharted(each) && !view.filters.has(each);
    const summed = subscripts.filter(isSummed).map((each) => each.title);
    byId("variable-caption").textContent = rows.length
      ? sentences(
          query && `Only “${query}”.`,
          summed.length && `Summed over ${listed(summed)}.`,
          ...chart.remarks,
        )
      : "Every value is zero for this choice.";
  }

  const value = { title: "value", number: (row) => numbers[row] };
  const columns = subscripts.map(({ title, labels, ids, isNumeric, time }) => ({
    title,
    labels,
    text: (row) => labels[ids[row]],
    rank: isNumeric || time ? (row) => ids[row] : null,
  }));
  const { descriptions } = variable;
  const about = { title: "about", text: (row) => descriptions[subscripts.at(-1).ids[row]] };
  columns.push(value, ...(descriptions.some(Boolean) ? [about] : []));
  const canBeAdded = !variable.isSeveral && (!run || view.filters.has(run));
  showTable(byId("variable-table"), columns, inAnyRun.filter(isInRun), {
    total: canBeAdded ? value : null,
    onFilter: showChart,
  });
  const filter = byId("variable-table").querySelector("input");
  filter.placeholder = "Filter the chart and the table: a, b, c*";
}

/** Runs are alternatives, and single variables have units of their own. */
const isNeverSummed = (variable, subscript) => subscript.isRun || variable.isSeveral;

function viewControls(variable, view, { kind, isHorizontal }) {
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
    !(view.colour && isNeverSummed(variable, view.colour)) &&
      ["stacked", view.colour ? "Stacked" : "Bars"],
    view.colour &&
      !(view.axis.time && view.axis.shown.length > MOST_BARS_ACROSS) && ["grouped", "Grouped"],
    ["lines", "Lines"],
  ];
  const controls = [
    varying.length > 1 && choice("Axis", options, view.axis, setAxis),
    varying.length > 1 && choice("Colour", colours, view.colour, setColour),
    choice("Chart", kinds.filter(Boolean), kind, (kind) => update({ kind })),
    isHorizontal &&
      view.axis.used.length > 2 &&
      choice("Order", ORDERS, Boolean(view.isBySize), (isBySize) => update({ isBySize })),
  ];
  for (const subscript of varying) {
    if (subscript === view.axis || subscript.used.length > MOST_OPTIONS) continue;
    const ids = subscript.isRun ? subscript.shown : subscript.used;
    const symbols = ids.map((id) => [id, subscript.labels[id]]);
    if (subscript === view.colour) symbols.unshift([null, "All"]);
    else if (!isNeverSummed(variable, subscript)) symbols.unshift([null, "All, summed"]);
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
