/** Damage that no disk does by chance: extreme and misleading values, under valid checksums. */
import { viewOf } from "../../src/base/bytes.ts";
import { buildLeaf, itemsOf } from "../../src/ondisk/block-builder.ts";
import { ExtentType, fileExtent } from "../../src/ondisk/file-items.ts";
import { compareKeys, key, KeyType, TreeId } from "../../src/ondisk/key.ts";
import { SUPERBLOCK_OFFSETS, superblockLayout } from "../../src/ondisk/superblock.ts";
import { blockHeader, ItemView, nodeSlot, TreeBlock } from "../../src/ondisk/tree-block.ts";
import { formatKey } from "../../src/print-tree/key-text.ts";
import { fieldsOf, fieldsOfItem, partsOf } from "../support/faults.ts";

const EDGES = [0, 1, 7, 8, 12, 16, 31, 32, 40, 48, 52, 53, 63, 64].map(
  (bits) => 1n << BigInt(bits),
);
const HOSTILE_NAMES = ["..", "../", "/", "a/", "\0", "\x1b[", "\n", "\xff"];

export function scramble(bytes, random) {
  for (let count = random.between(1, 6); count > 0 && bytes.length > 0; count--) {
    // Headers decide the most, so they get more than their share.
    const at = random.between(0, Math.min(bytes.length, random.oneIn(2) ? 24 : Infinity) - 1);
    const kind = random.between(0, 3);
    if (kind === 0) bytes[at] ^= 1 << random.between(0, 7);
    else if (kind === 1) bytes[at] = random.between(0, 255);
    else bytes.fill(kind === 2 ? 0 : 0xff, at, Math.min(at + random.between(1, 8), bytes.length));
  }
  return bytes;
}

export class Mutator {
  constructor(image, random) {
    Object.assign(this, { image, random }, partsOf(image));
    const { pristine } = image;
    for (const { pointer: top } of pristine.logRoots()) {
      const items = [];
      for (const cursor = pristine.treeAt(top).items(); cursor.next();) {
        items.push(new ItemView().moveTo(cursor.item.leaf, cursor.item.slot));
      }
      this.kinds.push(...Array(8).fill(items));
    }
  }

  /** Damages the image once, and says how. */
  strike() {
    const { field, item, shape, pointer, header, superblock, stream, erase } = Mutator.prototype;
    const choices = [field, field, field, field, item, shape, pointer, header];
    return this.random.pick([...choices, superblock, stream, erase]).call(this);
  }

  field() {
    const item = this.anyItem();
    return this.overwrite(item.leaf, this.random.pick(fieldsOfItem(item)), nameOf(item));
  }

  item() {
    const item = this.anyItem();
    this.image.editBlock(item.leaf.address, (bytes) =>
      scramble(bytes.subarray(item.at, item.end), this.random),
    );
    return `${nameOf(item)} scrambled`;
  }

  /** The leaf stays in order, so the item gets as far as the code that trusts it. */
  shape() {
    const { random, image } = this;
    const item = this.anyItem();
    const [own, data, other] = [item.key(), item.data(), this.anyItem()];
    const [verb, replacements] = random.pick([
      ["removed", []],
      ["cut short", [{ key: own, data: data.subarray(0, random.between(0, data.length)) }]],
      ["doubled", [{ key: own, data: Buffer.concat([data, data]) }]],
      ["filled from another", [{ key: own, data: other.data() }]],
      ["retyped", [{ key: key(own.objectid, other.type, own.offset), data }]],
      ["swapped", [{ key: key(own.objectid, other.type, other.key().offset), data: other.data() }]],
      ["repeated", [own.offset, this.valueNear(own.offset, 8)].map(atOffset(own, data))],
    ]);
    image.editBlock(item.leaf.address, (bytes) => {
      const items = itemsOf(new TreeBlock(item.leaf.bytes))
        .flatMap((old, slot) => (slot === item.slot ? replacements : [old]))
        .sort((a, b) => compareKeys(a.key, b.key));
      const size = items.reduce((sum, each) => sum + each.data.length, 0);
      if (item.leaf.slotAt(items.length) + size > bytes.length) return;
      bytes.set(buildLeaf(bytes.length, blockHeader.read(item.leaf.view, 0), items));
    });
    return `${nameOf(item)} ${verb}`;
  }

  pointer() {
    const node = this.random.pick(this.blocks.filter((block) => !block.isLeaf));
    if (!node) return this.header();
    const slot = this.random.between(0, node.count - 1);
    const field = this.random.pick(fieldsOf(nodeSlot, node.slotAt(slot)));
    return this.overwrite(node, field, `slot ${slot} of node ${node.address}`);
  }

  header() {
    const block = this.anyBlock();
    const field = this.random.pick(fieldsOf(blockHeader, 0).slice(1));
    return this.overwrite(block, field, `block ${block.address} of tree ${block.owner}`);
  }

  superblock() {
    const { random, image } = this;
    const field = random.pick(fieldsOf(superblockLayout, 0).slice(1));
    const bytes = new Uint8Array(image.pristine.superblock.bytes);
    const outcome = this.change(bytes.subarray(field.at, field.at + field.length));
    for (const path of random.oneIn(3) ? image.paths.slice(0, 1) : image.paths) {
      for (const offset of SUPERBLOCK_OFFSETS.slice(0, random.between(1, 2))) {
        const copy = image.readPhysical(path, offset, bytes.length);
        if (!copy.some(Boolean)) continue;
        copy.set(bytes.subarray(field.at, field.at + field.length), field.at);
        image.pristine.checksum.seal(copy);
        image.writePhysical(path, offset, copy);
      }
    }
    return `the superblock's ${field.name} ${outcome}`;
  }

  /** The first sector of a compressed extent, with a data checksum to match. */
  stream() {
    const { random, image } = this;
    const { superblock, checksum } = image.pristine;
    const item = random.pick(this.kinds.flat().filter(isCompressedExtent));
    if (!item) return this.item();
    const address = fileExtent.diskBytenr.get(item.view, item.at);
    const sector = scramble(image.readLogical(address, superblock.sectorSize), random);
    image.writeLogical(address, sector);
    const sums = image.itemsIn(TreeId.CSUM).findLast(({ offset }) => offset <= address);
    const at = sums.at + ((address - sums.offset) / superblock.sectorSize) * checksum.size;
    if (at < sums.end) {
      image.editBlock(sums.leaf.address, (bytes) => bytes.set(checksum.digest(sector), at));
    }
    return `the stream of ${nameOf(item)} scrambled`;
  }

  /** So that salvage meets the other damage. */
  erase() {
    const block = this.anyBlock();
    this.image.zeroBlock(block.address);
    return `block ${block.address} of tree ${block.owner} zeroed`;
  }

  overwrite(block, { name, at, length }, where) {
    let outcome;
    this.image.editBlock(block.address, (bytes) => {
      const field = bytes.subarray(at, at + length);
      if (name !== "name") return (outcome = this.change(field));
      field.set(Buffer.from(this.random.pick(HOSTILE_NAMES), "latin1").subarray(0, length));
      outcome = "made hostile";
    });
    return `${name} of ${where} ${outcome}`;
  }

  change(field) {
    if (field.length > 8) return scramble(field.subarray(0, 400), this.random) && "scrambled";
    const word = new Uint8Array(8);
    word.set(field);
    const value = this.valueNear(viewOf(word).getBigUint64(0, true), field.length);
    viewOf(word).setBigUint64(0, value, true);
    field.set(word.subarray(0, field.length));
    return `set to ${value}`;
  }

  valueNear(old, length) {
    const { random } = this;
    const step = BigInt(random.pick([-4096, -1, 0, 0, 1, 4096]));
    const base = random.pick([
      random.pick(EDGES),
      random.pick(EDGES),
      0n,
      old,
      old + random.pick(EDGES),
      BigInt(this.anyBlock().address),
      this.anyItem().key().objectid,
    ]);
    return BigInt.asUintN(8 * length, base + step);
  }

  anyItem() {
    return this.random.pick(this.random.pick(this.kinds));
  }

  /** Each tree is as likely as any other. */
  anyBlock() {
    const owner = this.random.pick([...new Set(this.blocks.map((block) => block.owner))]);
    return this.random.pick(this.blocks.filter((block) => block.owner === owner));
  }
}

const atOffset = (own, data) => (offset) => ({ key: key(own.objectid, own.type, offset), data });

function nameOf(item) {
  return `${formatKey(item.key())} of tree ${item.leaf.owner}`;
}

function isCompressedExtent({ type, view, at }) {
  return (
    type === KeyType.EXTENT_DATA &&
    fileExtent.type.get(view, at) !== ExtentType.INLINE &&
    fileExtent.compression.get(view, at) !== 0
  );
}
