/**
 * The names that the kernel holds, by the ids that it has been given for them. It forgets only when
 * memory runs short, so most cost nothing here: a file's id is that of its directory, with its cookie.
 * Each name of a hard-linked file has an id of its own; programs tell links by the inode number.
 */
import type { ByteString } from "../base/byte-string.ts";
import { LruCache } from "../base/lru-cache.ts";
import { TWO_32 } from "../base/numbers.ts";
import type { Entry, ListedName, Namespace } from "../files/namespace.ts";
import { FileType } from "../ondisk/file-items.ts";

/** A node's number in the upper half, and in the lower a member's cookie, or ITSELF. */
export type NodeId = bigint;

/** No member has this cookie. With it, node 0 has the id that FUSE gives the root. */
const ITSELF = 1;
const ENTRIES_KEPT = 1024;

/** A directory, or a file that its cookie does not lead to. */
interface Node {
  /** Never used again, since the kernel may still have pages under an id that was made of it. */
  readonly number: number;
  /** Undefined for the root. */
  readonly place?: { readonly parent: Node; readonly member: ListedName };
  members?: Map<ByteString, Node>;
  /** How often the kernel was given its id, less how often it has forgotten it. */
  lookups: number;
}

export class NodeTable {
  private readonly nodes = new Map<number, Node>([[0, { number: 0, lookups: Infinity }]]);
  private readonly entries = new LruCache<Node, Entry>(ENTRIES_KEPT);
  private lastNumber = 0;

  constructor(private readonly namespace: Namespace) {}

  get size(): number {
    return this.nodes.size;
  }

  /** Undefined for an id that was never given out, or whose name a failing disk has lost since. */
  entryOf(id: NodeId): Entry | undefined {
    const node = this.nodeOf(id);
    const entry = node && this.opened(node);
    if (!entry || cookieIn(id) === ITSELF) return entry;
    const member = this.namespace.memberAt(entry, cookieIn(id));
    return member && this.namespace.open(entry, member);
  }

  /** Of a directory. The root is its own. */
  parentOf(directory: NodeId): Entry {
    const node = this.nodeOf(directory)!;
    return this.opened(node.place?.parent ?? node);
  }

  /**
   * The id for the kernel, which then holds it once more. `isListed` says that `readdir` gives the
   * member under its cookie.
   */
  give(directory: NodeId, member: ListedName, { inode }: Entry, isListed: boolean): NodeId {
    const parent = this.nodeOf(directory)!;
    const { name, cookie } = member;
    const isImplied = isListed && inode.type !== FileType.DIR && cookie > ITSELF && cookie < TWO_32;
    let node = parent.members?.get(name);
    if (isImplied && !node) return idOf(parent, cookie);
    if (!node) {
      node = { number: ++this.lastNumber, place: { parent, member }, lookups: 0 };
      (parent.members ??= new Map()).set(name, node);
      this.nodes.set(node.number, node);
    }
    node.lookups++;
    return idOf(node, ITSELF);
  }

  forget(id: NodeId, lookups: number): void {
    const node = cookieIn(id) === ITSELF ? this.nodeOf(id) : undefined;
    if (!node?.place) return;
    node.lookups -= lookups;
    if (node.lookups > 0) return;
    node.place.parent.members!.delete(node.place.member.name);
    this.nodes.delete(node.number);
    this.entries.delete(node);
  }

  private nodeOf(id: NodeId): Node | undefined {
    return this.nodes.get(Number(id >> 32n));
  }

  /** Opens the way down from the nearest directory that is kept. */
  private opened(node: Node): Entry {
    const way: Node[] = [];
    let entry: Entry | undefined;
    for (let up: Node | undefined = node; up && !entry; up = up.place?.parent) {
      entry = this.entries.get(up);
      if (!entry) way.push(up);
    }
    for (const each of way.reverse()) {
      entry = each.place ? this.namespace.open(entry!, each.place.member) : this.namespace.root();
      this.entries.set(each, entry);
    }
    return entry!;
  }
}

function idOf({ number }: Node, cookie: number): NodeId {
  return (BigInt(number) << 32n) | BigInt(cookie);
}

function cookieIn(id: NodeId): number {
  return Number(BigInt.asUintN(32, id));
}
