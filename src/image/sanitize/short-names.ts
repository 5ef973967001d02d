/**
 * A hash gives away a name of up to four bytes, so such a name needs a new hash, and its items new
 * keys. Each new key lies between the same neighbours as the old one, so that no item has to move.
 * That differs from directory to directory, and so does the replacement.
 */
import { randomInt } from "node:crypto";
import { bytesOf, type ByteString } from "../../base/byte-string.ts";
import { viewOf } from "../../base/bytes.ts";
import { bisect } from "../../base/numbers.ts";
import type { Task } from "../../base/task.ts";
import { rawCrc32c, wordWithCrc32c } from "../../ondisk/crc32c.ts";
import { NAME_SEED } from "../../ondisk/key-hashes.ts";
import { diskKey, KeyType } from "../../ondisk/key.ts";
import { ItemView } from "../../ondisk/tree-block.ts";
import type { CheckedBlock } from "../../volume/checked-block.ts";
import { directoryOf, RECORDS } from "./named-items.ts";
import { ALPHABETS, faultIn, isPrivate, SOLVED_BYTES, type Alphabet } from "./names.ts";

const HASHES = 2 ** 32;
const MOST_TRIES = 2 ** 20;
/** A prime above any count, so that steps of it meet every candidate, and far from the last one. */
const STRIDE = 4_294_967_311;

/** The hashes in the keys of one objectid and type, in all trees together. */
class KeyRow {
  /** Those that several names have. */
  readonly shared: number[] = [];
  private readonly found: number[] = [];
  private sorted: { before: Uint32Array; after: Uint32Array } | undefined;

  add(hash: number): void {
    if (hash < HASHES) this.found.push(hash | 0);
  }

  /** What an added hash may become, from `first` up to `end`. */
  roomOf(hash: number): { first: number; end: number } {
    if (this.shared.includes(hash)) return { first: hash, end: hash + 1 };
    const { index, after } = this.find(hash);
    return { first: (after[index - 1] ?? -1) + 1, end: after[index + 1] ?? HASHES };
  }

  move(hash: number, to: number): void {
    const { index, after } = this.find(hash);
    after[index] = to;
  }

  moved(hash: number): number {
    if (!this.sorted) return hash;
    const { index, after } = this.find(hash);
    return this.sorted.before[index] === hash ? after[index]! : hash;
  }

  private find(hash: number): { index: number; after: Uint32Array } {
    if (!this.sorted) {
      const all = Uint32Array.from(this.found.splice(0)).sort();
      const before = all.filter((each, index) => each !== all[index - 1]);
      this.sorted = { before, after: before.slice() };
    }
    const { before, after } = this.sorted;
    return { index: bisect(before.length, (index) => before[index]! >= hash), after };
  }
}

/** A key that holds the CRC of a name. */
interface HashedKey {
  readonly row: KeyRow;
  readonly seed: number;
}

/** Study all blocks, then choose, and only then ask. */
export class ShortNames {
  private readonly rows = new Map<number, Map<number, KeyRow>>([
    [KeyType.DIR_ITEM, new Map()],
    [KeyType.INODE_EXTREF, new Map()],
  ]);
  /** By directory and name, the keys to change; and then the replacement. */
  private readonly keys = new Map<number, Map<ByteString, HashedKey[]>>();
  private readonly chosen = new Map<number, Map<ByteString, ByteString>>();
  private readonly originals = new Set<ByteString>();

  study(block: CheckedBlock): void {
    const item = new ItemView();
    for (let slot = 0; slot < block.count; slot++) {
      const { view, at, end, type, objectid, offset } = item.moveTo(block, slot);
      const row = this.rows.has(type) ? this.rowOf(type, objectid) : undefined;
      row?.add(offset);
      const records = block.isLeaf && !block.unusable.has(slot) && RECORDS.get(type);
      for (let next = at; records && next < end; next = records.next(view, next)) {
        if (next > at) row?.shared.push(offset);
        if (records.nameLength(view, next) > SOLVED_BYTES) continue;
        const name = records.nameString(view, next);
        if (!isPrivate(name)) continue;
        const directory = directoryOf(item, next);
        const names = entryOf(this.keys, directory, () => new Map<ByteString, HashedKey[]>());
        const keys = entryOf(names, name, () => [
          hashedKey(this.rowOf(KeyType.DIR_ITEM, directory), NAME_SEED, name),
        ]);
        if (type === KeyType.INODE_EXTREF && !keys.some((key) => key.row === row)) {
          keys.push(hashedKey(row!, directory, name));
        }
        this.originals.add(name);
      }
    }
  }

  async choose(task: Task): Promise<void> {
    for (const [directory, names] of this.keys) {
      const chosen = entryOf(this.chosen, directory, () => new Map<ByteString, ByteString>());
      for (const [name, keys] of names) {
        const other =
          this.search(name, keys, ALPHABETS[0]) ?? this.search(name, keys, ALPHABETS[1]);
        if (task.due) await task.pause();
        if (!other) continue;
        for (const { row, seed } of keys) row.move(hashOf(seed, name), hashOf(seed, other));
        chosen.set(name, other);
      }
      this.keys.delete(directory);
    }
  }

  /** Undefined if no other name of that length fits. */
  of(directory: number, name: ByteString): ByteString | undefined {
    return this.chosen.get(directory)?.get(name);
  }

  /** Changes the key at `at`, if it holds the hash of a name that is replaced. */
  rekey(view: DataView, at: number): void {
    const row = this.rows.get(diskKey.type.get(view, at))?.get(diskKey.objectid.signed(view, at));
    const hash = diskKey.offset.get(view, at);
    if (row && hash < HASHES) diskKey.offset.write(view, at, row.moved(hash));
  }

  private search(
    name: ByteString,
    keys: readonly HashedKey[],
    alphabet: Alphabet,
  ): ByteString | undefined {
    const rooms = keys.map(({ row, seed }) => ({ seed, ...row.roomOf(hashOf(seed, name)) }));
    const { length } = name;
    const fault = faultIn(name);
    const { members, holds } = alphabet;
    const candidate = Buffer.alloc(length);
    const view = viewOf(candidate);
    const fits = ({ seed, first, end }: (typeof rooms)[number]): boolean => {
      const hash = rawCrc32c(seed, view, 0, length);
      return hash >= first && hash < end;
    };
    const isAllowed = (byte: number): boolean => holds[byte] === 1 || byte === fault?.charCodeAt(0);
    // Each hash has one name of four bytes, so there it is the hashes that are counted through.
    const { seed, first, end } = rooms[0]!;
    const count = length === SOLVED_BYTES ? end - first : members.length ** length;
    const start = randomInt(count);
    for (let tries = 0; tries < Math.min(count, MOST_TRIES); tries++) {
      const number = (start + tries * STRIDE) % count;
      if (length === SOLVED_BYTES) view.setInt32(0, wordWithCrc32c(seed, first + number), true);
      else alphabet.spell(number, candidate, 0, length);
      if (fault) candidate.write(fault, "latin1");
      if (!rooms.every(fits) || !candidate.every(isAllowed)) continue;
      const other = candidate.toString("latin1");
      // Where there is a choice, a real name is no replacement, since it would look like a leak.
      const isTaken = alphabet === ALPHABETS[0] ? this.originals.has(other) : other === name;
      if (isPrivate(other) && !isTaken) return other;
    }
    return undefined;
  }

  private rowOf(type: number, objectid: number): KeyRow {
    return entryOf(this.rows.get(type)!, objectid, () => new KeyRow());
  }
}

/** The row gets the hash also where the item is missing, so that the name can claim a place. */
function hashedKey(row: KeyRow, seed: number, name: ByteString): HashedKey {
  row.add(hashOf(seed, name));
  return { row, seed };
}

function hashOf(seed: number, name: ByteString): number {
  return rawCrc32c(seed, viewOf(bytesOf(name)), 0, name.length);
}

function entryOf<Key, Value>(map: Map<Key, Value>, key: Key, make: () => Value): Value {
  let value = map.get(key);
  if (value === undefined) map.set(key, (value = make()));
  return value;
}
