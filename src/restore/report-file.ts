/** The report as a file. */
import {
  closeSync,
  fsyncSync,
  lstatSync,
  openSync,
  readSync,
  renameSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { exists } from "../base/exists.ts";
import { displayName, jsonText } from "../base/wording.ts";
import { essential, opening, succeeds } from "./host-errors.ts";

/** A report starts with this, and so does a journal. */
export const JSON_MARK = '{"version":';

export class ReportFile {
  constructor(
    private readonly descriptor: number,
    /** Where the file that had its name now lies. */
    private readonly earlier?: string,
  ) {}

  /** A file that is there already is set aside. */
  static open(path: string): ReportFile {
    return opening(path, () => {
      const earlier = setAside(path);
      return new ReportFile(openSync(path, "w"), earlier);
    });
  }

  write(record: object): void {
    essential("the report's disk", () => writeFileSync(this.descriptor, `${jsonText(record)}\n`));
  }

  /**
   * An earlier report goes only if this one `isComplete`: if it tells all that the other did.
   * Otherwise its new name is returned, and `onWarning` hears of that.
   */
  close(isComplete: boolean, onWarning?: (message: string) => void): string | undefined {
    const { descriptor, earlier } = this;
    // A pipe cannot be flushed.
    const isFlushed = succeeds(() => fsyncSync(descriptor));
    closeSync(descriptor);
    if (earlier === undefined) return undefined;
    if (isComplete && isFlushed && holdsMark(earlier, JSON_MARK)) return void rmSync(earlier);
    onWarning?.(
      `the earlier report may tell what this one does not; it is now ${displayName(earlier)}`,
    );
    return earlier;
  }
}

export function holdsMark(path: string, mark: string, at = 0): boolean {
  const found = Buffer.alloc(mark.length);
  const descriptor = opening(path, () => openSync(path, "r"));
  try {
    readSync(descriptor, found, 0, found.length, at);
  } finally {
    closeSync(descriptor);
  }
  return found.toString("latin1") === mark;
}

function setAside(path: string): string | undefined {
  const status = lstatSync(path, { throwIfNoEntry: false });
  if (!status?.isFile() || status.size === 0) return undefined;
  let number = 1;
  while (exists(`${path}.${number}`)) number++;
  renameSync(path, `${path}.${number}`);
  return `${path}.${number}`;
}
