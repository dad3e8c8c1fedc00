// Finds the rows that some words ask for.
"use strict";

const SYMBOL = /'(?:[^']|'')*'|[^,[\]]+/g;

/** The name and the subscripts in a text such as ship[Lyon,'Le Mans']. */
const symbolsIn = (member) =>
  (member.match(SYMBOL) ?? []).map((each) => each.replace(/^'(.*)'$/s, "$1").replaceAll("''", "'"));

/** Whether a text fits a pattern in which * stands for anything. */
function fitsPattern(text, pattern) {
  const [first, ...rest] = pattern.split("*");
  const last = rest.pop();
  if (!text.startsWith(first)) return false;
  let end = first.length;
  for (const part of rest) {
    const start = text.indexOf(part, end);
    if (start < 0) return false;
    end = start + part.length;
  }
  return text.slice(end).endsWith(last);
}

/**
 * A test of a row's list of symbols. `known` has, for each place in such a list, all that may
 * stand there. A word that is a whole symbol means only that one, and any other may be part of one.
 * Words for the same place are alternatives, and those for different places must all hold.
 */
function symbolTest(query, known) {
  const folded = known.map((symbols) => [...symbols].map((each) => [each.toLowerCase(), each]));
  const isWhole = (word) => folded.some((symbols) => symbols.some(([text]) => text === word));
  const split = (text, separator, further) =>
    isWhole(text.trim()) ? [text.trim()] : text.split(separator).flatMap(further);
  const words = split(query.toLowerCase(), /[,[\]]/, (part) => split(part, /\s+/, (word) => word));

  const groups = new Map();
  for (const word of words.filter(Boolean)) {
    let fits = (text) => text.includes(word);
    if (isWhole(word)) fits = (text) => text === word;
    else if (word.includes("*")) fits = (text) => fitsPattern(text, word);
    const found = folded.map((symbols) => symbols.filter(([text]) => fits(text)));
    const key = found.findIndex((symbols) => symbols.length);
    if (!groups.has(key)) groups.set(key, found.map(() => new Set()));
    found.forEach((symbols, place) => {
      for (const [, symbol] of symbols) groups.get(key)[place].add(symbol);
    });
  }
  const wanted = [...groups.values()];
  return (symbols) =>
    wanted.every((sets) => symbols.some((symbol, place) => sets[place].has(symbol)));
}

/** A test of rows. A column may know its `labels`, or have members' names if it `isMember`. */
function rowTest(query, columns, rows) {
  if (!query.trim()) return () => true;
  const texts = columns.filter((column) => column.text);
  texts.sort((a, b) => Boolean(a.isMember) - Boolean(b.isMember)); // the others keep their places
  const symbolsOf = (row) =>
    texts.flatMap((column) => (column.isMember ? symbolsIn(column.text(row)) : [column.text(row)]));
  const known = texts.map((column) => new Set(column.labels));
  if (!texts.every((column) => column.labels)) {
    for (const row of rows) {
      symbolsOf(row).forEach((symbol, place) => (known[place] ??= new Set()).add(symbol));
    }
  }
  const test = symbolTest(query, known);
  return (row) => test(symbolsOf(row));
}
