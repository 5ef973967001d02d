/** Which shell the user types into, and how the two of Windows want a word quoted. */
export type Shell = "posix" | "cmd" | "powershell";

const BARE = /^[\w+=:./\\-]+$/;
/** In double quotes, this means the same to both, so a wrong guess of the shell seldom matters. */
const PLAIN = /^[^"%!$`\u201c-\u201e\p{C}\p{Zl}\p{Zp}]+(?<!\\)$/u;
/** PowerShell takes the curly ones for quotes too. */
const SINGLE_QUOTES = /['\u2018-\u201b]/g;
const UNTYPABLE = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;

/** Git's bash sets MSYSTEM, cmd sets PROMPT, and PowerShell sets neither. */
export function shellOf(platform: NodeJS.Platform, environment: NodeJS.ProcessEnv): Shell {
  if (platform !== "win32" || environment.MSYSTEM) return "posix";
  return environment.PROMPT ? "cmd" : "powershell";
}

/**
 * cmd expands variables even in quotes, so `%` and `!` stand outside them, escaped. So does the `$`
 * of `$(`, since a PowerShell that was started from cmd passes for it. The program then reads `""`
 * as a quote, and halves the backslashes before any quote.
 */
export function cmdWord(word: string): string {
  if (BARE.test(word)) return word;
  const quoted = (part: string): string =>
    `"${part.replace(/\\+(?="|$)/g, "$&$&").replaceAll('"', '""')}"`;
  return word
    .split(/([%!]|\$(?=\())/)
    .map((part, index) => (index % 2 === 0 ? quoted(part) : `^${part}`))
    .join("");
}

export function powerShellWord(word: string): string {
  if (BARE.test(word)) return word;
  if (PLAIN.test(word)) return `"${word}"`;
  // Version 5 hands such a path on in quotes, the last of which its backslash would escape.
  const whole = /\s.*\\$/s.test(word) ? `${word}.` : word;
  const quoted = `'${whole.replace(SINGLE_QUOTES, "$&$&")}'`;
  const spelled = quoted.replace(UNTYPABLE, (each) => `'+[char]${each.charCodeAt(0)}+'`);
  return spelled === quoted ? quoted : `(${spelled})`;
}
