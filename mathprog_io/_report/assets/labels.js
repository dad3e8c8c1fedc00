// Fits long names into little room, so that each can still be told from the others.
"use strict";

const graphemes = new Intl.Segmenter();
const letters = (text) => Array.from(graphemes.segment(text), (each) => each.segment);
const wordsOf = (text) => text.split(/(?<=[\s_,[-])|(?<=[a-z])(?=[A-Z])/);

/** Long names often differ at their ends, so it is the middle that goes. */
function shortened(text, length) {
  const all = text.length > length ? letters(text) : [];
  if (all.length <= length) return text;
  const tail = Math.floor(length / 2.5);
  return [...all.slice(0, length - tail - 1), "…", ...all.slice(-tail)].join("");
}

/** If cutting makes names alike, the words that they share go. The last resort is a number. */
function toldApart(names, length) {
  const short = names.map((name) => shortened(name, length));
  const areDistinct = (texts) => new Set(texts).size === new Set(names).size;
  if (areDistinct(short)) return short;
  const split = names.map(wordsOf);
  const brief = names.map((_, place) => {
    const alike = split.filter((_, other) => short[other] === short[place]);
    if (alike.length === 1) return short[place];
    const words = split[place];
    const shared = new Set(words.filter((word) => alike.every((other) => other.includes(word))));
    const isShared = (word) => shared.has(word);
    const withContext = (count) =>
      words
        .map((word, at) => (at && words.slice(at, at + count + 1).every(isShared) ? "…" : word))
        .join("")
        .replace(/…+/g, "…");
    const fitting = [3, 2, 1].map(withContext).find((text) => text.length <= length);
    return fitting ?? shortened(withContext(0), length);
  });
  if (areDistinct(brief)) return brief;
  return brief.map((name, place) => `${place + 1}. ${shortened(name, length - 5)}`);
}

/** The lines of a text, broken between words where it can be. */
function wrapped(text, length) {
  const lines = [""];
  const pieces = (word) => (word.length > length ? letters(word) : [word]);
  for (const word of wordsOf(text).flatMap(pieces)) {
    if (lines.at(-1) && (lines.at(-1) + word).trimEnd().length > length) lines.push("");
    lines[lines.length - 1] += word;
  }
  return lines;
}
