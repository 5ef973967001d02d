/** What a destination can do, found by trying it on a file of our own. */
import { closeSync, statSync } from "node:fs";
import { toHostPath, type ByteString } from "../../base/byte-string.ts";
import { exists } from "../../base/exists.ts";
import { FileType } from "../../ondisk/file-items.ts";
import type { Loss } from "../destination.ts";
import { succeeds } from "../host-errors.ts";
import { applyAttributes } from "./attributes.ts";
import { cloneFile } from "./clones.ts";
import { createFile } from "./file-writer.ts";
import { JOURNAL_NAME } from "./journal.ts";
import { removeTemporary, temporaryAddress } from "./temporary-file.ts";

const TIME = { seconds: 1_000_000_001, nanoseconds: 1 };
const ATTRIBUTES = { permissions: 0o640, uid: 1, gid: 1, accessed: TIME, modified: TIME };
const TRIAL = {
  type: FileType.FILE,
  attributes: { ...ATTRIBUTES, major: 0, minor: 0 },
  xattrs: [],
};

export interface Abilities {
  readonly clones: boolean;
  readonly ignoresCase: boolean;
  /** What it claims to set and does not, as FAT and its kin do. */
  readonly silentLosses: readonly Loss[];
}

/** `top` holds the journal. */
export function abilitiesOf(top: ByteString): Abilities {
  const trial = temporaryAddress(top, 0);
  removeTemporary(trial);
  const clones = cloneFile(`${top}/${JOURNAL_NAME}`, trial);
  removeTemporary(trial);
  let silentLosses: Loss[] = [];
  succeeds(() => (silentLosses = silentLossesAt(trial)));
  removeTemporary(trial);
  const ignoresCase = exists(toHostPath(`${top}/${JOURNAL_NAME.toUpperCase()}`));
  return { clones, ignoresCase, silentLosses };
}

function silentLossesAt(trial: ByteString): Loss[] {
  closeSync(createFile(trial));
  const admitted = applyAttributes(trial, TRIAL);
  const { uid, mode, mtimeNs } = statSync(toHostPath(trial), { bigint: true });
  const isKept: [Loss, boolean][] = [
    ["owner", Number(uid) === ATTRIBUTES.uid],
    ["mode", (Number(mode) & 0o777) === ATTRIBUTES.permissions],
    ["times", mtimeNs === BigInt(TIME.seconds) * 10n ** 9n + BigInt(TIME.nanoseconds)],
  ];
  return isKept.flatMap(([loss, kept]) => (kept || admitted.includes(loss) ? [] : [loss]));
}
