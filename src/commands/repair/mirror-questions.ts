/** What `rescue fix-data-checksum -i` asks, once all the data has been read. */
import { createInterface, type Interface } from "node:readline";
import { counted, displayName, formatSize } from "../../base/wording.ts";
import type { FailingData } from "../../repair/data/new-checksums.ts";
import { interruption, noteTurn } from "../terminal/interruption.ts";
import { say } from "../terminal/terminal.ts";

const FILES_SHOWN = 5;

/** For each range the copy to accept, from 0, or undefined to leave it. The answers may be piped. */
export async function askForMirrors(
  ranges: readonly FailingData[],
): Promise<(number | undefined)[]> {
  noteTurn();
  const input = createInterface({ input: process.stdin, terminal: false, signal: interruption });
  const lines = input[Symbol.asyncIterator]();
  try {
    const answers = [];
    for (const range of ranges) answers.push(await askAbout(range, lines));
    return answers;
  } finally {
    input.close();
  }
}

async function askAbout(
  { start, end, paths, copies }: FailingData,
  lines: ReturnType<Interface[typeof Symbol.asyncIterator]>,
): Promise<number | undefined> {
  say(`No copy of the ${formatSize(end - start)} at logical ${start} matches its checksums.`);
  for (const path of paths.slice(0, FILES_SHOWN)) say(`  ${displayName(path)}`);
  if (paths.length > FILES_SHOWN) say(`  and ${counted(paths.length - FILES_SHOWN, "more file")}`);
  const numbers = Array.from({ length: copies }, (_, copy) => String(copy + 1));
  for (;;) {
    say(`Type ${numbers.join(" or ")} to accept that copy, or Enter to ignore it.`);
    const { value = "" } = (await lines.next()) as { value?: string };
    interruption.throwIfAborted();
    const answer = value.trim();
    if (numbers.includes(answer)) return numbers.indexOf(answer);
    if (/^(i|ignore)?$/i.test(answer)) return undefined;
  }
}
