/** A word, or a whole command in backticks, which stays on one line so that it can be copied. */
const UNBREAKABLE = / *(?:`[^`]*`|[^ ])+/g;

/** Breaks between words. Later lines are indented by `hang`: by default as the first is. */
export function wrap(text: string, width: number, hang = Math.max(text.search(/[^ ]/), 0)): string {
  const lines: string[] = [];
  for (const [word] of text.matchAll(UNBREAKABLE)) {
    const last = lines.at(-1);
    if (last === undefined) lines.push(word);
    else if (last.length + word.length <= width) lines[lines.length - 1] = last + word;
    else lines.push(" ".repeat(hang) + word.trimStart());
  }
  return lines.join("\n");
}
