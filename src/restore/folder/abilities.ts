/** What a destination can do, found by trying it on a file of our own. */
import {
  closeSync,
  readdirSync,
  fstatSync,
  ftruncateSync,
  linkSync,
  openSync,
  statfsSync,
  statSync,
} from "node:fs";
import { fromText, toHostPath, type ByteString } from "../../base/byte-string.ts";
import { exists } from "../../base/exists.ts";
import { KIB } from "../../base/numbers.ts";
import { cloneRange } from "../../base/platform.ts";
import { orElse } from "../../devices/host/in-use.ts";
import { FileType } from "../../ondisk/file-items.ts";
import { PRIVATE_FILE, type Loss } from "../destination.ts";
import { applyAttributes } from "./attributes.ts";
import { createFile, withOpen } from "./file-writer.ts";
import { macNames, WINDOWS_NAMES, type NameRules } from "./name-rules.ts";
import { JOURNAL_NAME, removeTemporary, temporaryIn, temporaryName } from "./temporary-file.ts";
import { UnnamedFiles } from "./unnamed-files.ts";

const TRIAL_HOLE = 256 * KIB;
const TIME = { seconds: 1_000_000_001, nanoseconds: 1 };
const ATTRIBUTES = { permissions: 0o640, uid: 1, gid: 1, accessed: TIME, modified: TIME };
const TRIAL = { type: FileType.FILE, attributes: ATTRIBUTES, xattrs: [] };

export interface Abilities {
  readonly clones: boolean;
  readonly links: boolean;
  /** Whether a file can be made without a name, and be given one. */
  readonly takesUnnamed: boolean;
  /** False where a hole takes as much room as data, as on FAT and its kin. */
  readonly keepsHoles: boolean;
  /** Undefined on Linux, which refuses a name that it cannot take as it is. */
  readonly names: NameRules | undefined;
  /** Whether two spellings may be one name. */
  readonly foldsNames: boolean;
  /** What it claims to set and does not, as FAT and its kin do. */
  readonly silentLosses: readonly Loss[];
}

/** `top` holds the journal. */
export function abilitiesOf(top: ByteString): Abilities {
  const trial = temporaryIn(top, 0);
  const journal = `${top}/${JOURNAL_NAME}`;
  const tried = <Result>(attempt: (descriptor: number) => Result, failed: Result): Result => {
    removeTemporary(trial);
    const result = orElse(() => withOpen(createFile(trial), attempt), failed);
    removeTemporary(trial);
    return result;
  };
  const ignoresCase = exists(toHostPath(`${top}/${JOURNAL_NAME.toUpperCase()}`));
  const names = nameRulesAt(top, ignoresCase);
  return {
    clones: tried((descriptor) => takesClone(descriptor, journal), false),
    links: tried(() => takesLink(trial, journal), false),
    takesUnnamed: takesUnnamed(top),
    keepsHoles: tried((descriptor) => keepsHole(descriptor, trial), true),
    names,
    foldsNames: ignoresCase || names !== undefined,
    silentLosses: tried(() => silentLossesAt(trial), []),
  };
}

function nameRulesAt(top: ByteString, ignoresCase: boolean): NameRules | undefined {
  if (process.platform === "win32") return WINDOWS_NAMES;
  if (process.platform !== "darwin") return undefined;
  return macNames({ ignoresCase, decomposes: orElse(() => decomposesAt(top), false) });
}

function decomposesAt(top: ByteString): boolean {
  const name = temporaryName(0) + fromText("\u00e9");
  closeSync(createFile(`${top}/${name}`));
  try {
    return !readdirSync(toHostPath(top), "latin1").includes(name);
  } finally {
    removeTemporary(`${top}/${name}`);
  }
}

function takesClone(descriptor: number, original: ByteString): true {
  const clone = (from: number): void => cloneRange(from, 0, fstatSync(from).size, descriptor, 0);
  withOpen(openSync(toHostPath(original), "r"), clone);
  return true;
}

function takesLink(trial: ByteString, original: ByteString): true {
  removeTemporary(trial);
  linkSync(toHostPath(original), toHostPath(trial));
  return true;
}

function takesUnnamed(top: ByteString): boolean {
  const files = new UnnamedFiles();
  const isMade = files.make(top, temporaryName(0), PRIVATE_FILE, () => true);
  files.close();
  removeTemporary(temporaryIn(top, 0));
  return isMade;
}

/** Some hosts make up the count of blocks from the size, so the free space must shrink as well. */
function keepsHole(descriptor: number, trial: ByteString): boolean {
  const used = (): number => {
    const { bsize, blocks, bfree } = statfsSync(toHostPath(trial));
    return bsize * (blocks - bfree);
  };
  const before = used();
  ftruncateSync(descriptor, TRIAL_HOLE);
  return fstatSync(descriptor).blocks === 0 || used() - before < TRIAL_HOLE;
}

function silentLossesAt(trial: ByteString): Loss[] {
  const admitted = applyAttributes(trial, TRIAL);
  const { uid, mode, mtimeNs } = statSync(toHostPath(trial), { bigint: true });
  const isKept: [Loss, boolean][] = [
    ["owner", Number(uid) === ATTRIBUTES.uid],
    ["mode", (Number(mode) & 0o777) === ATTRIBUTES.permissions],
    ["times", mtimeNs === BigInt(TIME.seconds) * 10n ** 9n + BigInt(TIME.nanoseconds)],
  ];
  return isKept.flatMap(([loss, kept]) => (kept || admitted.includes(loss) ? [] : [loss]));
}
