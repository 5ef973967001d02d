/** The journal of a cache. Its newest entry leads to all else, and it has the keys that the btree lacks. */
import { viewOf } from "../../base/bytes.ts";
import { MIB } from "../../base/numbers.ts";
import { bytes, layout, u16, u32, u64 } from "../../ondisk/layout.ts";
import { le64 } from "../container/fields.ts";
import { bytesAt } from "../container/layer.ts";
import { isSealed } from "./crc64.ts";
import { keyAt, keysIn, type Key } from "./keys.ts";
import type { Cache } from "./superblock.ts";

const JOURNAL_MAGIC = 0x245235c1a3625032n;
const PIECE_SIZE = MIB;
const MAX_ENTRY_SIZE = MIB;
const KEY_WORD_SIZE = 8;

/** Keys follow. */
export const journalEntry = layout({
  checksum: u64,
  magic: u64,
  sequence: le64,
  version: u32,
  keyWords: u32,
  /** The first entry with keys that may not be in the btree. */
  oldestNeeded: le64,
  uuidsKey: bytes(64),
  rootKey: bytes(64),
  rootLevel: u16,
  padding: bytes(6),
  generationsBucket: le64,
  otherCaches: bytes(56),
});

export interface Journal {
  readonly root: Key;
  readonly rootLevel: number;
  readonly uuids: Key;
  readonly generationsBucket: number;
  /** The oldest first. */
  readonly keys: readonly Key[];
}

interface Place {
  readonly sequence: number;
  readonly offset: number;
  readonly length: number;
}

export function journalMagicOf(setMagic: bigint): bigint {
  return setMagic ^ JOURNAL_MAGIC;
}

/** Undefined if it has no sound entry. `onDamage` gets a clause for each thing that is lost. */
export function readJournal(cache: Cache, onDamage: (damage: string) => void): Journal | undefined {
  const entries: DataView[] = [];
  let expected = Infinity;
  let oldest = 0;
  for (const { sequence, offset, length } of findEntries(cache, onDamage)) {
    if (sequence < oldest) break;
    if (sequence > expected) continue;
    const entry =
      length <= MAX_ENTRY_SIZE ? bytesAt(cache.layer.source, offset, length) : undefined;
    if (!entry || !isSealed(entry)) {
      onDamage("an entry of its journal fails its checksum");
      continue;
    }
    if (entries.length === 0) oldest = journalEntry.oldestNeeded.get(viewOf(entry), 0);
    entries.push(viewOf(entry));
    expected = sequence - 1;
  }
  const [newest] = entries;
  if (!newest) return undefined;
  if (entries.length <= journalEntry.sequence.get(newest, 0) - oldest) {
    onDamage("entries of its journal are lost");
  }
  return {
    root: keyAt(newest, journalEntry.rootKey.start),
    rootLevel: journalEntry.rootLevel.get(newest, 0),
    uuids: keyAt(newest, journalEntry.uuidsKey.start),
    generationsBucket: journalEntry.generationsBucket.get(newest, 0),
    keys: entries.reverse().flatMap((entry) => [...keysIn(entry, journalEntry.byteLength)]),
  };
}

/** The newest first. Every block is looked at, so that a damaged entry hides none after it. */
function findEntries(cache: Cache, onDamage: (damage: string) => void): Place[] {
  const { layer, bucketSize, blockSize } = cache;
  const magic = journalMagicOf(cache.setMagic);
  const places: Place[] = [];
  for (const bucket of new Set(cache.journalBuckets)) {
    for (let start = bucket * bucketSize; start < (bucket + 1) * bucketSize; start += PIECE_SIZE) {
      const piece = bytesAt(layer.source, start, Math.min(PIECE_SIZE, bucketSize));
      if (!piece) {
        onDamage("part of its journal cannot be read");
        break;
      }
      const view = viewOf(piece);
      for (let at = 0; at < piece.length; at += blockSize) {
        if (journalEntry.magic.read(view, at) !== magic) continue;
        const length =
          journalEntry.byteLength + journalEntry.keyWords.get(view, at) * KEY_WORD_SIZE;
        places.push({ sequence: journalEntry.sequence.get(view, at), offset: start + at, length });
      }
    }
  }
  return places.sort((a, b) => b.sequence - a.sequence);
}
