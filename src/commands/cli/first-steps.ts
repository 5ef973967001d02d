/** What to say to words that name no command. Nothing is run on a guess. */
import { nearestWords } from "../../base/edit-distance.ts";
import { StartError } from "../../base/start-error.ts";
import { displayName, shellWord } from "../../base/wording.ts";
import { isRawDisk } from "../../devices/host/raw-disk.ts";
import { statusOf } from "../restore/output-files.ts";
import { flatten, type Call } from "./command.ts";
import { sourceWords } from "./suggestion.ts";
import manifest from "../../../package.json" with { type: "json" };

const PROGRAM = manifest.name;
const PREVIEW = "check --repair --dry-run";
const UNDELETE = "undelete unerase unrm deleted";
const MOST_GUESSES = 3;
/** With a separator or an extension, or a drive of Windows. */
const LOOKS_LIKE_PATH = /[/\\]|\.\w|^[a-z]:$/i;

/** By command, what people call it who have never met btrfs-progs. No guess writes to a device. */
const OTHER_WORDS: Readonly<Record<string, string>> = {
  check: "fsck chkdsk e2fsck verify test diagnose analyze analyse examine status health doctor",
  [PREVIEW]: "repair fix mend heal rebuild",
  restore: "recover recovery salvage extract copy cp save backup export retrieve get",
  "restore --only-deleted": UNDELETE,
  "restore --deleted": UNDELETE,
  "rescue undo": "revert rollback",
  ls: "list dir files tree find",
  cat: "read print",
  browse: "gui ui web view open explore",
  disks: "drives devices lsblk detect",
  "filesystem show": "info",
  "subvolume list": "snapshots subvolumes",
  image: "metadump",
};

interface Guess {
  /** What the user may have meant to type. */
  readonly word: string;
  /** The command for it, without the program's name. */
  readonly command: string;
  /** Whether the word is ours. The short flags that came with any other are another program's. */
  readonly isOurs: boolean;
}

export function noSuchCommand(call: Call): StartError {
  const { name, entry, choices, stray, words } = call;
  const devices = entry ? [] : operandsIn(words).filter(isDevice);
  const wrongWord = operandsIn(words).find(
    (word) => (word === stray || devices.length > 0) && !devices.includes(word),
  );
  const guesses = wrongWord === undefined ? [] : guessesAt(wrongWord, call);
  if (guesses.length === 0 && devices.length > 0 && (!stray || devices.includes(stray))) {
    return new StartError(firstSteps(devices));
  }
  const complaint = stray ? `there is no command "${displayName(stray)}"` : "name a command";
  if (guesses.length === 0) {
    const names = choices.map((each) => each.name).join(", ");
    return new StartError(`${complaint}; choose from ${names}, or see ${name} --help`);
  }
  const rest = words.toSpliced(words.indexOf(wrongWord!), 1);
  const lines = guesses.map((guess) => `  ${commandLine(guess, rest)}`);
  if (rest.length === 0 && lines.some((line) => line.includes("DEV"))) lines.push(WHICH_DEVICES);
  const fault = wrongWord === stray ? complaint : "the command comes first";
  return new StartError(
    [`${fault}; did you mean ${guesses.length > 1 ? "one of these" : "this"}?`, ...lines].join(
      "\n",
    ),
  );
}

const WHICH_DEVICES = `DEV... is the filesystem's devices or image files. To find them:  ${PROGRAM} disks`;

function firstSteps(devices: readonly string[]): string {
  const source = sourceWords(devices, {}, {});
  return [
    "no command was named, so nothing was done. Start with these, which never write to a device:",
    `See what is wrong:   ${PROGRAM} check ${source}`,
    `Copy the files out:  ${PROGRAM} restore ${source} recovered/`,
    `Preview a repair:    ${PROGRAM} ${PREVIEW} ${source}`,
  ].join("\n");
}

/** The best of: the very word, those that it is part of, and those a slip or two away. */
function guessesAt(typed: string, { name, entry, choices }: Call): Guess[] {
  const word = typed.toLowerCase().replaceAll("_", "-");
  const ours = flatten(choices, name.split(" ").slice(1)).map(({ words }) => ({
    word: words.at(-1)!,
    command: words.join(" "),
    isOurs: true,
  }));
  const others = Object.entries(entry ? {} : OTHER_WORDS).flatMap(([command, list]) =>
    list.split(" ").map((each) => ({ word: each, command, isOurs: false })),
  );
  const all = [...others, ...ours];
  const near = nearestWords(
    word,
    all.map((guess) => guess.word),
  );
  const best = [
    all.filter((guess) => guess.word === word),
    ours.filter(
      (guess) => word.length > 1 && guess.command === guess.word && guess.word.startsWith(word),
    ),
    all.filter((guess) => near.includes(guess.word)),
    all.filter(
      (guess) => word.length > 2 && guess.word.split("-").some((part) => part.startsWith(word)),
    ),
  ].find((some) => some.length > 0);
  // A command that has two places, as dump-tree does, is shown in the shorter.
  const distinct = (best ?? []).filter(
    ({ command }, index, some) =>
      !some.some(
        (other, at) =>
          (at < index && other.command === command) || command.endsWith(` ${other.command}`),
      ),
  );
  return distinct.slice(0, MOST_GUESSES);
}

function commandLine({ command, isOurs }: Guess, typed: readonly string[]): string {
  const own = command.split(" ");
  const rest = typed.filter((word) => !own.includes(word) || !word.startsWith("--"));
  const kept = isOurs ? rest : rest.filter((word) => !/^-\w/.test(word));
  const operands = operandsIn(kept);
  const added = operands.length === 0 && !isOurs && own[0] !== "disks" ? ["DEV..."] : [];
  if (command === "rescue undo" && added.length > 0) added.unshift("FILE");
  const hasFolder = operands.length > 1 && !isFileOrDisk(operands.at(-1)!);
  const needsFolder = !hasFolder && !kept.some((word) => word.startsWith("-"));
  if (own[0] === "restore" && needsFolder && operands.length + added.length > 0) {
    added.push("recovered/");
  }
  return [PROGRAM, command, ...kept.map(shellWord), ...added].join(" ");
}

function operandsIn(words: readonly string[]): string[] {
  return words.filter((word) => !word.startsWith("-"));
}

function isDevice(word: string): boolean {
  return LOOKS_LIKE_PATH.test(word) || isFileOrDisk(word);
}

function isFileOrDisk(path: string): boolean {
  return isRawDisk(path) || statusOf(path)?.isDirectory() === false;
}
