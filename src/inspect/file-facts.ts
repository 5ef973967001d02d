/** What there is to say of one file: its attributes, its names and its bytes. */
import { bytesOf } from "../base/byte-string.ts";
import { MIB } from "../base/numbers.ts";
import type { Timestamp } from "../base/platform.ts";
import type { Piece } from "../files/content.ts";
import { entriesFor } from "../files/inode-paths.ts";
import type { InodeAddress } from "../files/inode-set.ts";
import type { Entry } from "../files/namespace.ts";
import { keysOf, KeyType } from "../ondisk/key.ts";
import { absolutePath, type Browser } from "./browser.ts";
import type { Inspection } from "./inspection.ts";

/** By FileType. */
const TYPES = ["unknown", "file", "folder", "char", "block", "fifo", "socket", "symlink"] as const;

/** Where the inode is lost, what only it states is undefined. */
export interface FileFacts {
  readonly path: Buffer;
  readonly name: Buffer;
  readonly type: (typeof TYPES)[number];
  readonly subvolume: number;
  readonly inode: number;
  readonly size: number;
  readonly permissions: number | undefined;
  readonly links: number | undefined;
  readonly uid: number | undefined;
  readonly gid: number | undefined;
  readonly modified: Timestamp | undefined;
  /** Of a symlink. */
  readonly target: Buffer | undefined;
  /** Of a character or block device. */
  readonly major: number | undefined;
  readonly minor: number | undefined;
}

export function factsOf(browser: Browser, file: Entry): FileFacts {
  const { number, size, attributes } = file.inode;
  const type = TYPES[file.inode.type] ?? "unknown";
  const device = type === "char" || type === "block" ? attributes : undefined;
  return {
    path: absolutePath(file),
    name: bytesOf(file.name),
    type,
    subvolume: file.subvolume.id,
    inode: number,
    size,
    permissions: attributes?.permissions,
    links: attributes?.links,
    uid: attributes?.uid,
    gid: attributes?.gid,
    modified: attributes?.modified,
    target: browser.targetOf(file),
    major: device?.major,
    minor: device?.minor,
  };
}

/** Every path of an inode; undefined if there is no such inode. */
export function pathsOf(inspection: Inspection, file: InodeAddress): Buffer[] | undefined {
  const { namespace } = inspection;
  const tree = namespace.files.subvolume(file.subvolume)?.tree;
  const range = keysOf(file.inode, KeyType.INODE_ITEM, KeyType.INODE_EXTREF);
  const hasItems = tree && [...inspection.items(tree, range)].length > 0;
  const paths = entriesFor(namespace, file).map(absolutePath);
  return hasItems || paths.length > 0 ? paths : undefined;
}

/**
 * The bytes from `start` up to `end`, with zeros between the pieces. Each lasts until the next is
 * taken.
 */
export function* withZeros(
  pieces: Iterable<Piece>,
  start: number,
  end: number,
): Generator<Uint8Array> {
  let zeros: Uint8Array | undefined;
  let done = start;
  function* zerosUpTo(limit: number): Generator<Uint8Array> {
    for (; done < limit; done = Math.min(done + MIB, limit)) {
      yield (zeros ??= new Uint8Array(MIB)).subarray(0, Math.min(limit - done, MIB));
    }
  }
  for (const { offset, bytes } of pieces) {
    yield* zerosUpTo(offset);
    yield bytes;
    done += bytes.length;
  }
  yield* zerosUpTo(end);
}
