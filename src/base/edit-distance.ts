/** How many characters must be put in, taken out or changed. */
export function editDistance(a: string, b: string): number {
  const row = Uint32Array.from({ length: b.length + 1 }, (_, index) => index);
  for (let down = 1; down <= a.length; down++) {
    let diagonal = row[0]!;
    row[0] = down;
    for (let across = 1; across <= b.length; across++) {
      const change = diagonal + Number(a[down - 1] !== b[across - 1]);
      diagonal = row[across]!;
      row[across] = Math.min(change, diagonal + 1, row[across - 1]! + 1);
    }
  }
  return row[b.length]!;
}

/** The closest of the words that are no more than a slip or two away from one. */
export function nearestWords(typed: string, words: readonly string[]): string[] {
  const letters = (word: string): string => [...word].sort().join("");
  // Two letters in the wrong order are one slip.
  const slipsTo = (word: string): number =>
    editDistance(typed, word) - Number(word !== typed && letters(word) === letters(typed));
  const least = Math.min(typed.length > 5 ? 2 : 1, ...words.map(slipsTo));
  return words.filter((word) => slipsTo(word) === least);
}
