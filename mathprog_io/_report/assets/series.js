// Turns a variable's members into the series of a chart.
"use strict";

const MOST_BARS = 25;
const MOST_RUNS_AS_BARS = 200;
const MOST_POINTS = 20000;

const givenColours = new Map();

/** A symbol keeps the colour that it first had, unless another in this chart already has that. */
function coloursFor({ title, labels, used }, ids) {
  if (used.length <= COLOURS.length) return ids.map((id) => COLOURS[used.indexOf(id)]);
  const keys = ids.map((id) => `${title}\n${labels[id]}`);
  const earlier = keys.map((key) => givenColours.get(key));
  const kept = earlier.map((colour, place) => (earlier.indexOf(colour) === place ? colour : null));
  const free = COLOURS.filter((colour) => !kept.includes(colour));
  return kept.map((colour, place) => {
    givenColours.set(keys[place], colour ?? free.shift());
    return givenColours.get(keys[place]);
  });
}

/**
 * What `drawChart` takes, and `remarks` on what was left out or added together.
 * Colours are chosen from the rows `inAnyRun`, so that they mean the same in every run.
 */
function chartOf(variable, { axis, colour, kind, isBySize }, rows, inAnyRun) {
  const { numbers } = variable;
  const remarks = [];
  const largestFirst = (subscript, among) => {
    const sizes = new Float64Array(subscript.labels.length);
    for (const row of among) sizes[subscript.ids[row]] += Math.abs(numbers[row]);
    // A run in which all is zero is still shown, unless a filter has left it out.
    const isChosen = (id) => subscript.isRun && (!subscript.used.includes(id) || sizes[id]);
    const ids = subscript.shown.filter((id) => sizes[id] || isChosen(id));
    return ids.sort((a, b) => sizes[b] - sizes[a]);
  };
  const inOwnOrder = (ids) => ids.sort((a, b) => a - b);
  const remarkOnCut = (kept, all, { title }) =>
    remarks.push(
      `The chart has the ${kept} largest of ${figure(all)} for ${title}: filter to see others.`,
    );

  const isSequence = (axis.time > 0 || axis.isNumeric) && axis.shown.length <= MOST_POINTS;
  let places = axis.shown;
  if (!isSequence) {
    const all = largestFirst(axis, rows);
    places = all.slice(0, axis.isRun ? MOST_RUNS_AS_BARS : MOST_BARS);
    if (all.length > places.length) remarkOnCut(places.length, all.length, axis);
    else if (!isBySize) inOwnOrder(places);
  }

  let series = [{}];
  const seriesOf = new Map();
  if (colour) {
    const all = largestFirst(colour, colour.isRun ? rows : inAnyRun);
    const room = colour.isRun ? COLOURS.length * DASHES.length : COLOURS.length;
    const own = inOwnOrder(all.slice(0, room));
    const rest = all.slice(room);
    const styles = colour.shown.length <= room ? own.map((id) => colour.shown.indexOf(id)) : null;
    const colours = colour.isRun ? [] : coloursFor(colour, own);
    series = own.map((id, place) => ({
      name: colour.labels[id],
      style: colour.isRun ? (styles?.[place] ?? place) : 0,
      colour: colours[place],
    }));
    own.forEach((id, place) => seriesOf.set(id, series[place]));
    if (rest.length && colour.isRun) remarkOnCut(room, all.length, colour);
    else if (rest.length) {
      series.push({ name: counted(rest.length, "other"), colour: GREY });
      for (const id of rest) seriesOf.set(id, series.at(-1));
      remarks.push(`Grey is the sum of the smallest for ${colour.title}: filter to see them.`);
    }
  }

  const placeOf = new Map(places.map((id, place) => [id, place]));
  for (const each of series) each.numbers = new Array(places.length).fill(0);
  for (const row of rows) {
    const target = colour ? seriesOf.get(colour.ids[row]) : series[0];
    const place = placeOf.get(axis.ids[row]);
    if (target && place !== undefined) target.numbers[place] += numbers[row];
  }

  const labels = places.map((id) => axis.labels[id]);
  const positions = isSequence && axis.isNumeric && axis.time ? labels.map(Number) : null;
  const isLong = places.length > MOST_BARS_ACROSS;
  // A line would bridge the symbols that are zero throughout, if no run has recorded them.
  const mayHaveGaps = isSequence && variable.lacksZeros?.includes(axis.title);
  if (mayHaveGaps) remarks.push(`A ${axis.title} in which all is zero was not stored.`);
  if (colour?.isRun) kind ??= isSequence && !mayHaveGaps ? "lines" : "grouped";
  if (variable.isSeveral && colour) kind ??= "grouped";
  kind ??= isLong && rows.some((row) => numbers[row] < 0) ? "lines" : "stacked"; // areas would overlap
  const isHorizontal = !isSequence && kind !== "lines";
  const beside = colour ? null : (place) => [figure(series[0].numbers[place])];
  return { labels, series, kind, isHorizontal, positions, beside, title: axis.title, remarks };
}
