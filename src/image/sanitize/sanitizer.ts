/**
 * Makes copies of blocks with nothing private in them, and the same faults. A copy starts as zeros.
 * In a damaged block nothing is sure to be what it claims, and what is in doubt is left out.
 */
import { bytesOf, type ByteString } from "../../base/byte-string.ts";
import { bufferOf, isZeros, sameBytes, viewOf } from "../../base/bytes.ts";
import type { Problem, ProblemId } from "../../checker/catalogue.ts";
import { isDecodable } from "../../checker/item-shapes.ts";
import { CHECKSUM_FIELD_SIZE } from "../../ondisk/checksum.ts";
import { KeyType } from "../../ondisk/key.ts";
import { isStamped, writeStamp } from "../../ondisk/repair-stamp.ts";
import { rootItem } from "../../ondisk/root-items.ts";
import { backupRoot, Incompat, Superblock, superblockLayout } from "../../ondisk/superblock.ts";
import { blockHeader, HEADER_SIZE, ItemView, TreeBlock } from "../../ondisk/tree-block.ts";
import { CheckedBlock } from "../../volume/checked-block.ts";
import type { Volume } from "../../volume/volume.ts";
import { ItemSanitizer } from "./items.ts";
import { isPrivate, NameReplacer } from "./names.ts";
import { ShortNames } from "./short-names.ts";

/** If more bytes than this differ from what salvage makes of a block, they may be someone's data. */
const MOST_KEPT_FLAWS = 8;
/** The root of the remap tree takes the start of the superblock's reserved bytes. */
const REMAP_ROOT_SIZE = 17;
/** ASCII or UTF-8, and too long to come up among numbers by chance. */
const TEXT = /(?:[ -~]|[\xc2-\xf4][\x80-\xbf]{1,3}){6,}|(?:[\xe0-\xf4][\x80-\xbf]{2,3}){2,}/g;
/** The problems that leave it open whether a slot is one at all. */
const SLOT_PROBLEMS: readonly ProblemId[] = ["key-order", "item-position", "child-address"];

type Slots = ReadonlySet<number | undefined>;

export class Sanitizer {
  /** Those that have no replacement. */
  readonly keptNames = new Set<ByteString>();
  readonly shortNames = new ShortNames();
  private readonly names = new NameReplacer();

  constructor(private readonly volume: Volume) {}

  superblock(stored: Superblock): Superblock {
    const { label, reserved, sysChunkArray, backupRoots, byteLength } = superblockLayout;
    const bytes = new Uint8Array(stored.bytes).fill(0, byteLength);
    const view = viewOf(bytes);
    label.read(view, 0).fill(0);
    reserved.read(view, 0).fill(0, stored.hasIncompat(Incompat.REMAP_TREE) ? REMAP_ROOT_SIZE : 0);
    sysChunkArray.read(view, 0).fill(0, stored.fields.sysChunkArraySize);
    for (let at = backupRoots.start; at < byteLength; at += backupRoot.byteLength) {
      backupRoot.unused.read(view, at).fill(0);
      backupRoot.padding.read(view, at).fill(0);
    }
    this.volume.checksum.seal(bytes);
    return new Superblock(bytes);
  }

  /** For a block with a right checksum. Undefined if the tree-checker objects to it. */
  soundBlock(stored: Uint8Array): Uint8Array | undefined {
    const block = CheckedBlock.check(stored, this.volume.superblock);
    return isSound(block) ? this.sealed(this.copyOf(block, true), true) : undefined;
  }

  /** For any bytes. `whole` is what salvage makes of them, which shows what each of them is for. */
  block(stored: Uint8Array, whole?: Uint8Array): Uint8Array {
    const { checksum, superblock, blocks } = this.volume;
    if (isZeros(stored)) return stored;
    const isSealed = checksum.isSealed(stored);
    const flawed = whole && this.withSameFlaws(stored, whole, isSealed);
    if (flawed) return flawed;
    const block = CheckedBlock.check(stored, superblock);
    const isBlock = isSealed || blocks.fsids.some((fsid) => sameBytes(fsid, block.fsid));
    return this.sealed(
      isBlock ? this.copyOf(block, isSealed) : new Uint8Array(stored.length),
      isSealed,
    );
  }

  /** A copy of the whole block, damaged in the same few places. Undefined if there are more. */
  private withSameFlaws(
    stored: Uint8Array,
    whole: Uint8Array,
    isSealed: boolean,
  ): Uint8Array | undefined {
    const { checksum, superblock } = this.volume;
    const meant = new Uint8Array(whole);
    checksum.seal(meant);
    const flaws = [...stored.keys()].filter(
      (at) => stored[at] !== meant[at] && (at >= CHECKSUM_FIELD_SIZE || !isSealed),
    );
    const block = CheckedBlock.check(meant, superblock);
    // Under a right checksum, any number of slots may be off, as when all items have shifted.
    const slotsEnd = isSealed ? block.slotAt(block.count) : 0;
    if (flaws.filter((at) => at >= slotsEnd).length > MOST_KEPT_FLAWS) return undefined;
    const copy = this.sealed(this.copyOf(block, true), true);
    for (const at of flaws) {
      const difference = stored[at]! ^ meant[at]!;
      // Where the copy has something else, all of the difference could give the byte away.
      copy[at]! ^= copy[at] === meant[at] ? difference : difference & -difference;
    }
    if (flaws.length > MOST_KEPT_FLAWS) clearText(copy, HEADER_SIZE, slotsEnd);
    return isSealed ? this.sealed(copy, true) : copy;
  }

  /** Under a wrong checksum, any item may be someone's data, so only the header and the keys stay. */
  private copyOf(block: CheckedBlock, isSealed: boolean): Uint8Array {
    const { bytes, problems } = block;
    const copy = new Uint8Array(bytes.length);
    const suspect = slotsWith(problems);
    const doubtful =
      !block.isLeaf && !isSealed
        ? suspect
        : slotsWith(problems.filter(({ id }) => SLOT_PROBLEMS.includes(id)));

    copy.set(bytes.subarray(0, block.slotAt(block.count)));
    if (!isSealed) clearText(copy, blockHeader.bytenr.start, HEADER_SIZE);
    for (let slot = 0; slot < block.count; slot++) {
      if (isSealed && !suspect.has(slot)) continue;
      // One wrong slot is a fault to show. A row of them is a wrong count, or other bytes.
      const isLeftOut = isSealed
        ? doubtful.has(slot) && doubtful.has(slot - 1)
        : doubtful.has(slot) || doubtful.has(slot - 1);
      if (isLeftOut) copy.fill(0, block.slotAt(slot), block.slotAt(slot + 1));
      else clearText(copy, block.slotAt(slot), block.slotAt(slot + 1));
    }
    if (block.isLeaf && isSealed) this.copyItems(block, copy, suspect);
    const view = viewOf(copy);
    for (let slot = 0; slot < block.count; slot++) this.shortNames.rekey(view, block.slotAt(slot));
    if (isStamped(block)) writeStamp(new TreeBlock(copy));
    return copy;
  }

  private copyItems(leaf: CheckedBlock, copy: Uint8Array, suspect: Slots): void {
    const items = new ItemSanitizer(leaf.bytes, copy, this.replace);
    const item = new ItemView();
    // No byte counts as part of two items, since one of the two would be of the wrong type.
    let taken = copy.length;
    for (let slot = 0; slot < leaf.count; slot++) {
      const { at, end } = item.moveTo(leaf, slot);
      const isUsable = !leaf.unusable.has(slot);
      if (at < leaf.slotAt(slot + 1) || (isUsable ? end > taken : end !== taken)) continue;
      taken = at;
      const isWhole = isUsable || isDecodable(item, this.volume.superblock, () => {});
      if (isWhole) items.copyFields(item);
      else items.copyHead(item);
      if (suspect.has(slot)) clearText(copy, at, end);
      if (isWhole) items.writeNames(item);
      if (isWhole && item.type === KeyType.ROOT_ITEM) {
        this.shortNames.rekey(viewOf(copy), at + rootItem.dropProgress.start);
      }
    }
  }

  private readonly replace = (directory: number, name: ByteString): Uint8Array => {
    const short = this.shortNames.of(directory, name);
    const other = short ? bytesOf(short) : this.names.of(name);
    if (!other && isPrivate(name)) this.keptNames.add(name);
    return other ?? bytesOf(name);
  };

  /** A checksum that was wrong is wrong again, and says nothing of what the block held. */
  private sealed(copy: Uint8Array, isRight: boolean): Uint8Array {
    const { checksum } = this.volume;
    checksum.seal(copy);
    for (let at = 0; !isRight && at < checksum.size; at++) copy[at]! ^= 0xff;
    return copy;
  }
}

export function isSound({ unusable, problems }: CheckedBlock): boolean {
  return unusable.size === 0 && problems.every(({ id }) => id === "vendor-mark");
}

function slotsWith(problems: readonly Problem[]): Slots {
  return new Set(problems.map(({ place }) => place.slot));
}

function clearText(bytes: Uint8Array, start: number, end: number): void {
  for (const { 0: text, index } of bufferOf(bytes).toString("latin1", start, end).matchAll(TEXT)) {
    bytes.fill(0, start + index, start + index + text.length);
  }
}
