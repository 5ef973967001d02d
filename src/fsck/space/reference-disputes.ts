/**
 * Names the references that did not cancel, by reading both sides again for the suspect addresses.
 * Needs: the ledger of the first walk. Leaves: findings only.
 */
import { problem, type Problem } from "../../checker/catalogue.ts";
import { BackrefReader, Reference, type ReferenceSink } from "../../ondisk/back-references.ts";
import { isSubvolumeId, KeyType, TreeId, unsigned } from "../../ondisk/key.ts";
import { MIN_BLOCK_SIZE } from "../../ondisk/superblock.ts";
import { formatObjectId } from "../../print-tree/key-text.ts";
import { ForestWalk, inWalkOrder } from "../../volume/forest-walk.ts";
import type { Audit } from "../audit.ts";
import type { Finding } from "../findings.ts";
import { Ledger } from "../fingerprint.ts";
import type { Allocation } from "./allocation.ts";
import { PointerReader, referenceFacts, type BackrefMismatch } from "./references.ts";

const BUCKET_BITS = 18;
/** More than this many open references at once would take too much memory to be worth listing. */
const MOST_COLLECTED = 250_000;

export class ReferenceLedger {
  private readonly ledger = new Ledger(BUCKET_BITS);
  readonly sink = referenceFacts(this.ledger);

  /** Takes the references that another thread has listed. */
  addList(list: Int32Array): void {
    this.ledger.addList(list);
  }

  async report(audit: Audit, allocation: Allocation): Promise<void> {
    if (this.ledger.isBalanced) return;
    const mismatches = await this.collect(audit, allocation);
    audit.mismatches = mismatches;
    const partners = new Partners(mismatches);
    const byAddress = new Map<number, Finding>();
    for (const mismatch of mismatches) {
      const { reference } = mismatch;
      const partner = partners.of(mismatch);
      if (partner && mismatch.pointers === 0) continue;
      const cause = causeOf(mismatch, audit) ?? (partner && causeOf(partner, audit));
      const found = partner ? describeMismatch(mismatch, partner) : countProblem(mismatch);
      const finding = audit.findings.add(found, cause ?? byAddress.get(reference.address));
      byAddress.set(reference.address, finding);
      audit.wrongPointer ??= finding;
      if (!cause && reference.isData) {
        audit.stake(finding, reference.address, reference.address + reference.size);
      }
    }
  }

  private async collect(audit: Audit, allocation: Allocation): Promise<BackrefMismatch[]> {
    const { volume, task, findings } = audit;
    const open = new Map<string, BackrefMismatch>();
    let isFull = false;
    const sink: ReferenceSink = (reference, count) => {
      const { address, size, type, holder, inode, offset } = reference;
      if (!this.ledger.isSuspect(address / MIN_BLOCK_SIZE)) return;
      if (allocation.unknown.overlaps(address, address + 1)) return;
      const identity = `${address} ${size} ${type} ${holder} ${inode} ${offset}`;
      let mismatch = open.get(identity);
      if (!mismatch) {
        // Once one has been passed over, any later one could be the second half of it.
        isFull ||= open.size >= MOST_COLLECTED;
        if (isFull) return;
        mismatch = {
          reference: Object.assign(new Reference(), reference),
          pointers: 0,
          recorded: 0,
        };
        open.set(identity, mismatch);
      }
      if (count > 0) mismatch.pointers += count;
      else mismatch.recorded -= count;
    };

    task.begin(
      "Tracing references",
      Number(volume.superblock.fields.bytesUsed) - allocation.data.total,
    );
    const backrefs = new BackrefReader(sink);
    for (const cursor = volume.tree(TreeId.EXTENT)?.items(); cursor?.next();) {
      backrefs.read(cursor.item);
      if (cursor.item.slot === 0 && task.due) await task.pause();
    }
    const pointers = new PointerReader(allocation.fullBackrefs, sink);
    const walk = new ForestWalk(
      volume.blocks,
      { start: (visit) => pointers.readBlock(visit) },
      task,
    );
    for (const rootBlock of [volume.rootPointers.chunk, volume.rootPointers.root]) {
      pointers.readRootBlock(rootBlock);
      await walk.walk(rootBlock);
    }
    for (const root of inWalkOrder(audit.roots)) {
      pointers.readRootBlock(root.pointer);
      await walk.walk(root.pointer, root);
    }
    if (isFull) findings.unchecked.add("some back references, because too many disagree to list");
    return [...open.values()].filter(({ pointers, recorded }) => pointers !== recorded);
  }
}

/** A leak beside a lost block is no news; nor is any reference in or to what salvage put in place. */
function causeOf(
  { reference, pointers, recorded }: BackrefMismatch,
  audit: Audit,
): Finding | undefined {
  const { address, type, holder, inode } = reference;
  const isFileRef = type === KeyType.EXTENT_DATA_REF && isSubvolumeId(holder);
  return (
    audit.damageIn(TreeId.EXTENT).causeOf(address) ??
    (isFileRef ? audit.damageIn(holder).causeOf(inode) : undefined) ??
    (recorded > pointers ? audit.loss : audit.substitution)
  );
}

const FIELDS = ["address", "size", "holder", "inode", "offset"] as const;

/** Pairs a pointer that has no back reference with one that has no pointer, if one field differs. */
class Partners {
  private readonly pairs = new Map<BackrefMismatch, BackrefMismatch>();

  constructor(mismatches: readonly BackrefMismatch[]) {
    const without = ({ reference }: BackrefMismatch, field: string): string =>
      [reference.type, ...FIELDS.map((each) => (each === field ? "?" : reference[each]))].join();
    for (const field of FIELDS) {
      const leaks = new Map<string, BackrefMismatch>();
      for (const each of mismatches) {
        if (each.pointers === 0 && !this.pairs.has(each)) leaks.set(without(each, field), each);
      }
      for (const each of mismatches) {
        const leak = each.recorded === 0 ? leaks.get(without(each, field)) : undefined;
        if (leak && !this.pairs.has(leak) && !this.pairs.has(each)) {
          this.pairs.set(each, leak).set(leak, each);
        }
      }
    }
  }

  of(mismatch: BackrefMismatch): BackrefMismatch | undefined {
    return this.pairs.get(mismatch);
  }
}

function describeMismatch(
  { reference: pointer }: BackrefMismatch,
  { reference: recorded }: BackrefMismatch,
): Problem {
  const field = FIELDS.find((each) => pointer[each] !== recorded[each])!;
  return problem("backref-mismatch", {
    extent: describeExtent(pointer),
    holder: describeHolder(pointer),
    recordedHolder: describeHolder(recorded),
    field: field === "size" && !pointer.isData ? "level" : field,
    found: unsigned(recorded[field]),
    expected: unsigned(pointer[field]),
  });
}

function countProblem({ reference, pointers, recorded }: BackrefMismatch): Problem {
  const who = { extent: describeExtent(reference), holder: describeHolder(reference) };
  const id = pointers > recorded ? "backref-missing" : "backref-leaked";
  return problem(id, { ...who, found: recorded, expected: pointers });
}

function describeExtent({ isData, address, size }: Reference): string {
  return isData
    ? `data extent ${address} (${size} bytes)`
    : `tree block ${address} (level ${size})`;
}

function describeHolder({ type, holder, inode, offset }: Reference): string {
  if (type === KeyType.SHARED_BLOCK_REF) return `node ${holder}`;
  if (type === KeyType.SHARED_DATA_REF) return `leaf ${holder}`;
  const tree = isSubvolumeId(holder) ? `subvolume ${holder}` : `tree ${formatObjectId(holder)}`;
  return type === KeyType.TREE_BLOCK_REF ? tree : `inode ${inode} of ${tree} at offset ${offset}`;
}
