/** From a passphrase to the volume key. No number in a header is acted on before it is bounded. */
import { createHash } from "node:crypto";
import { setTimeout } from "node:timers/promises";
import { sameBytes } from "../../base/bytes.ts";
import { roundUp } from "../../base/numbers.ts";
import type { Task } from "../../base/task.ts";
import { displayName } from "../../base/wording.ts";
import { bytesAt, SECTOR } from "../container/layer.ts";
import { CIPHERS } from "./ciphers.ts";
import type { KeySlot, LuksHeader } from "./header.ts";
import { costOf, derive, hashObjection, hashSize, kdfObjection } from "./key-derivation.ts";

const MAX_STRIPES = 4000;
/** A shorter digest would pass wrong keys. */
const DIGEST_SIZES = { least: 20, most: 64 };
/** For all the slots of a header, in units of the most that one derivation may cost. */
const MOST_TOTAL_COST = 4;
const PAUSE_INTERVAL_MS = 100;

export class KeySlots {
  /** The cheapest first. */
  private readonly usable: KeySlot[] = [];
  /** Why each of the others is not tried, as a clause. */
  private readonly objections: string[] = [];

  /** Throws if no passphrase could open the volume, so that none is asked for in vain. */
  constructor(private readonly header: LuksHeader) {
    const { layer, keySlots, digest } = header;
    const { length } = digest.value;
    const isOfSize = length >= DIGEST_SIZES.least && length <= DIGEST_SIZES.most;
    layer.require(isOfSize, `its digest has ${length} bytes`);
    const objection = kdfObjection(digest.kdf, length);
    if (objection) throw layer.error(`cannot be opened: its digest ${objection}`);

    const cost = ({ kdf, area }: KeySlot): number =>
      costOf(kdf, area.keySize) + costOf(digest.kdf, length);
    const sound = keySlots.filter((slot) => this.admits(slot, this.objectionTo(slot)));
    let total = 0;
    for (const slot of sound.sort((a, b) => cost(a) - cost(b))) {
      total += cost(slot);
      const excess = total > MOST_TOTAL_COST ? "costs too much, after all the others" : undefined;
      if (this.admits(slot, excess)) this.usable.push(slot);
    }
    if (this.usable.length > 0) return;
    throw layer.error(`cannot be opened: ${this.objections[0] ?? "all its key slots are erased"}`);
  }

  /** Why a passphrase that opened no slot may be right all the same. */
  get excuse(): string | undefined {
    return this.objections[0];
  }

  /** The volume key, if the passphrase is that of a slot. */
  async open(passphrase: Uint8Array, task: Task): Promise<Uint8Array | undefined> {
    const { layer } = this.header;
    task.begin(`Trying the key slots of ${displayName(layer.source.name)}`, 0, "items");
    for (const slot of this.usable) {
      task.advance(1);
      const key = await withPauses(this.openSlot(slot, passphrase), task);
      if (key) return key;
    }
    return undefined;
  }

  private async openSlot(slot: KeySlot, passphrase: Uint8Array): Promise<Uint8Array | undefined> {
    const { layer, digest } = this.header;
    const stripes = bytesAt(layer.source, slot.area.offset, areaSize(slot));
    if (!stripes) return void this.admits(slot, "cannot be read");
    let areaKey;
    try {
      areaKey = await derive(slot.kdf, passphrase, slot.area.keySize);
    } catch {
      // Its message is not passed on, since it might quote the passphrase.
      return void this.admits(slot, "needs more memory, or the optional package @node-rs/argon2");
    }
    CIPHERS.get(slot.area.cipher)!.withKey(areaKey, SECTOR)(stripes, 0);
    const key = mergeStripes(stripes, slot);
    const found = await derive(digest.kdf, key, digest.value.length);
    return sameBytes(found, digest.value) ? key : undefined;
  }

  private admits({ id }: KeySlot, objection: string | undefined): boolean {
    if (objection) this.objections.push(`key slot ${displayName(id)} ${objection}`);
    return !objection;
  }

  private objectionTo({ kdf, area, ...slot }: KeySlot): string | undefined {
    const cipher = CIPHERS.get(area.cipher);
    if (!cipher) return `uses the cipher ${displayName(area.cipher)}, which is not supported`;
    const fitsData = CIPHERS.get(this.header.segment.cipher)?.keySizes.includes(slot.volumeKeySize);
    if (!fitsData || !cipher.keySizes.includes(area.keySize)) return "has an impossible key size";
    if (slot.stripes < 1 || slot.stripes > MAX_STRIPES) return `has ${slot.stripes} stripes`;
    return hashObjection(slot.stripeHash) ?? kdfObjection(kdf, area.keySize);
  }
}

function areaSize({ volumeKeySize, stripes }: KeySlot): number {
  return roundUp(volumeKeySize * stripes, SECTOR);
}

/** The stripes are XORed together, and the sum is hashed piece by piece between any two. */
function mergeStripes(area: Uint8Array, slot: KeySlot): Uint8Array {
  const key = Buffer.alloc(slot.volumeKeySize);
  const pieceSize = hashSize(slot.stripeHash)!;
  const pieceNumber = Buffer.alloc(4);
  for (let stripe = 0; stripe < slot.stripes; stripe++) {
    for (let at = 0; stripe > 0 && at < key.length; at += pieceSize) {
      const piece = key.subarray(at, at + pieceSize);
      pieceNumber.writeUInt32BE(at / pieceSize);
      createHash(slot.stripeHash).update(pieceNumber).update(piece).digest().copy(piece);
    }
    for (let at = 0; at < key.length; at++) key[at]! ^= area[stripe * key.length + at]!;
  }
  return key;
}

/** Keeps the task's progress and cancellation alive while another thread works. */
async function withPauses<Result>(work: Promise<Result>, task: Task): Promise<Result> {
  const end = Promise.allSettled([work]);
  const tick = (): Promise<void> => setTimeout(PAUSE_INTERVAL_MS, undefined, { ref: false });
  do await task.pause();
  while (!(await Promise.race([end, tick()])));
  return work;
}
