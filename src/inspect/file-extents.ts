/** A file's extents: where each lies, who shares it, and whether it verifies. */
import type { Entry } from "../files/namespace.ts";
import { Verdict, type Cause } from "../files/verdict.ts";
import type { Logical } from "../ondisk/addresses.ts";
import { Compression } from "../ondisk/compression/methods.ts";
import { isHole, isInline, isPreallocated, lengthInFile } from "../ondisk/file-extents.ts";
import { fileExtent, INLINE_DATA_START } from "../ondisk/file-items.ts";
import { keysOf, KeyType } from "../ondisk/key.ts";
import type { ItemView } from "../ondisk/tree-block.ts";
import { nameIn } from "../print-tree/flag-names.ts";
import { BackReferences } from "./back-references.ts";
import type { Browser } from "./browser.ts";

export interface ExtentFacts {
  /** Its place in the file. */
  readonly offset: number;
  readonly length: number;
  readonly type: "inline" | "regular" | "prealloc" | "hole";
  /** The whole extent on disk, of which the file uses `length` decoded bytes from `skip` on. */
  readonly logical: Logical | undefined;
  readonly storedLength: number;
  readonly skip: number;
  readonly algorithm: string;
  /** Whether another file, or a snapshot, holds the same extent. Undefined if that is not recorded. */
  readonly shared: boolean | undefined;
  /** Undefined if there is nothing to read. */
  readonly checksum: "verified" | "none" | "lost" | "mismatch" | "unreadable" | undefined;
}

/** The first of these that reading an extent runs into gives its state. */
const CHECKSUM_STATES: readonly (readonly [Cause, ExtentFacts["checksum"]])[] = [
  ["unreadable", "unreadable"],
  ["checksum-mismatch", "mismatch"],
  ["undecodable", "unreadable"],
  ["checksums-lost", "lost"],
  ["no-checksums", "none"],
];

function compressionName(method: number): string {
  return nameIn(Compression, BigInt(method))?.toLowerCase() ?? `unknown (${method})`;
}

/** Reads all the data. Gaps between the items are listed as holes. */
export function* extentFactsOf(browser: Browser, file: Entry): Generator<ExtentFacts> {
  const { inspection } = browser;
  const { content } = inspection;
  const { subvolume, inode } = file;
  const isShared = sharingOf(new BackReferences(inspection), file);
  const written = content.extents(file);
  let next = written.next();
  let covered = 0;
  for (const item of inspection.items(subvolume.tree, keysOf(inode.number, KeyType.EXTENT_DATA))) {
    const facts = describeExtent(item);
    if (facts.type === "hole") continue;
    if (facts.offset > covered) yield hole(covered, facts.offset);
    covered = Math.max(covered, facts.offset + facts.length);
    const verdict = new Verdict();
    let checksum: ExtentFacts["checksum"];
    for (; !next.done && next.value.start < covered; next = written.next()) {
      for (const piece of content.pieces({ ...file, verdict }, [next.value])) void piece;
      const met = ([cause]: readonly [Cause, unknown]): boolean =>
        verdict.caveats.some((each) => each.cause === cause);
      checksum = CHECKSUM_STATES.find(met)?.[1] ?? "verified";
    }
    for (const { cause, message, ranges } of verdict.caveats) {
      for (const [start, end] of ranges) file.verdict.addRange(cause, start, end, message);
    }
    yield { ...facts, shared: facts.logical !== undefined && isShared(facts.logical), checksum };
  }
  if (covered < inode.size) yield hole(covered, inode.size);
  browser.noteDamage(file);
}

export function describeExtent(item: ItemView): Omit<ExtentFacts, "shared" | "checksum"> {
  const { view, at, offset, size } = item;
  const length = lengthInFile(item);
  const algorithm = compressionName(fileExtent.compression.get(view, at));
  if (isInline(item)) {
    const storedLength = size - INLINE_DATA_START;
    return { offset, length, type: "inline", logical: undefined, storedLength, skip: 0, algorithm };
  }
  const logical = fileExtent.diskBytenr.get(view, at);
  return {
    offset,
    length,
    type: isHole(item) ? "hole" : isPreallocated(item) ? "prealloc" : "regular",
    logical,
    storedLength: fileExtent.diskNumBytes.get(view, at),
    skip: fileExtent.offset.get(view, at),
    algorithm,
  };
}

function hole(offset: number, end: number): ExtentFacts {
  const stored = { logical: undefined, storedLength: 0, skip: 0, algorithm: "none" };
  return {
    offset,
    length: end - offset,
    type: "hole",
    ...stored,
    shared: false,
    checksum: undefined,
  };
}

/** A file that holds one extent twice does not share it, as the kernel counts. */
function sharingOf(
  references: BackReferences,
  { subvolume, inode }: Entry,
): (extent: Logical) => boolean | undefined {
  const known = new Map<Logical, boolean | undefined>();
  return (address) => {
    if (known.has(address)) return known.get(address);
    const extent = references.extentAt(address);
    const isShared = extent?.references.some((reference) =>
      references
        .holdersOf(reference)
        .some(
          ({ item, trees }) =>
            item?.objectid !== inode.number || trees.some((tree) => tree !== subvolume.id),
        ),
    );
    if (extent?.refs !== 1n) known.set(address, isShared);
    return isShared;
  };
}
