/**
 * Checks the root tree: that each needed tree exists, and that subvolumes are linked as they should be.
 * Needs: each subvolume's entries for other subvolumes. Leaves: findings only.
 */
import { isZeros, viewOf } from "../base/bytes.ts";
import { displayName } from "../base/wording.ts";
import { problem, type Report } from "../checker/catalogue.ts";
import { isSubvolumeId, key, KeyType, ObjectId, TreeId } from "../ondisk/key.ts";
import { entryKey, isSameName, linksIn, type Link } from "../ondisk/links.ts";
import { DEFAULT_SUBVOLUME_NAME, uuidEntry } from "../ondisk/root-items.ts";
import { Incompat } from "../ondisk/superblock.ts";
import { formatObjectId } from "../print-tree/key-text.ts";
import type { Root } from "../volume/root.ts";
import { lookUp, readRange, type Tree } from "../volume/tree.ts";
import type { Audit } from "./audit.ts";
import type { Finding } from "./findings.ts";

/** What the two references and the directory entry say about one subvolume in one parent. */
export interface RootRefPair {
  readonly parent: number;
  readonly child: number;
  ref?: Link;
  backref?: Link;
}

/** Runs before the walk, because a tree that is missing explains much of what the walk finds. */
export function checkTreesExist(audit: Audit): void {
  const needed = audit.superblock.neededTrees();
  const listed = new Set(audit.roots.map((root) => root.id));
  const named = rootRefPairsIn(audit.volume.rootTree).filter(({ ref, backref }) => ref && backref);
  for (const id of new Set([...needed, ...named.map(({ child }) => child)])) {
    if (listed.has(id)) continue;
    const missing = problem("root-missing", { tree: formatObjectId(id) }, { tree: TreeId.ROOT });
    const finding = audit.findings.add(missing, audit.damageIn(TreeId.ROOT).causeOf(id));
    audit.damageIn(id).add({ finding, first: 0, last: Infinity });
    audit.loss ??= finding;
  }
  if (audit.roots.some(({ id, isDead }) => id === TreeId.DATA_RELOC && isDead)) {
    audit.findings.report("relocation-root-deleted", undefined, { tree: TreeId.ROOT });
  }
}

export function rootRefPairsIn(rootTree: Tree): RootRefPair[] {
  const pairs = new Map<string, RootRefPair>();
  for (const item of readRange(rootTree).readable) {
    const isRef = item.type === KeyType.ROOT_REF;
    if (!isRef && item.type !== KeyType.ROOT_BACKREF) continue;
    const [parent, child] = isRef ? [item.objectid, item.offset] : [item.offset, item.objectid];
    const pair = pairs.get(`${parent} ${child}`) ?? { parent, child };
    pair[isRef ? "ref" : "backref"] = linksIn(item)[0];
    pairs.set(`${parent} ${child}`, pair);
  }
  return [...pairs.values()];
}

export class RootAudit {
  private readonly subvolumes: ReadonlyMap<number, Root>;
  private readonly pairs: readonly RootRefPair[];
  /** The first finding about each subvolume; the rest follow from it. */
  private readonly causes = new Map<number, Finding>();

  constructor(
    private readonly audit: Audit,
    private readonly entries: ReadonlyMap<number, readonly Link[]>,
  ) {
    const subvolumes = audit.roots.filter((root) => isSubvolumeId(root.id));
    this.subvolumes = new Map(subvolumes.map((root) => [root.id, root]));
    this.pairs = rootRefPairsIn(audit.volume.rootTree);
  }

  run(): void {
    const parents = new Map<number, number[]>();
    for (const pair of this.pairs) {
      this.checkRootRefs(pair);
      parents.set(pair.child, [...(parents.get(pair.child) ?? []), pair.parent]);
    }
    for (const root of this.subvolumes.values()) {
      if (root.isDead) this.checkDead(root, parents.has(root.id));
      else this.checkLive(root, parents);
    }
    this.checkDefault();
    this.checkUuidTree();
  }

  /** ROOT_REF, ROOT_BACKREF and the parent's DIR_INDEX agree in directory, index and name. */
  private checkRootRefs({ parent, child, ref, backref }: RootRefPair): void {
    const stated = (ref ?? backref)!;
    const report = this.about(child, this.audit.damageIn(parent).causeOf(stated.directory));
    const { name } = stated;
    if (!this.subvolumes.has(child)) return report("root-ref-dangling", { name, parent, child });
    const entries = this.entries.get(parent)?.filter((link) => link.target === child) ?? [];
    // In a snapshot, an entry that its source had may name the same subvolume.
    const named = entries.filter((link) => link.name.equals(name));
    const entry =
      named.find((link) => link.directory === stated.directory) ?? named[0] ?? entries[0];
    const statements = Object.entries({ DIR_INDEX: entry, ROOT_REF: ref, ROOT_BACKREF: backref });
    const lacks = statements.filter(([, link]) => !link).map(([type]) => type);
    if (!entry || lacks.length > 0) {
      return report("root-ref-incomplete", { name, parent, lacks: lacks.join(" and ") });
    }
    for (const [item, link] of statements) {
      const differences = [
        ["directory", link!.directory, entry.directory],
        ["index", link!.index!, entry.index!],
        ["name", displayName(link!.name), displayName(entry.name)],
      ] as const;
      const [field, found, expected] = differences.find(([, a, b]) => a !== b) ?? [];
      if (field) report("root-ref-mismatch", { item, field, found, expected });
    }
  }

  private checkLive(root: Root, parents: ReadonlyMap<number, readonly number[]>): void {
    const report = this.about(root.id);
    const ancestors = new Set([root.id]);
    for (const id of ancestors) parents.get(id)?.forEach((parent) => ancestors.add(parent));
    const expected = root.id === TreeId.FS ? 1 : (parents.get(root.id)?.length ?? 0);
    const isLoop = [...ancestors].every((id) => parents.has(id));
    if (expected === 0 || isLoop) report("subvolume-unreachable", undefined);
    else if (root.fields.refs !== expected) {
      report("root-refs", { found: root.fields.refs, expected });
    }

    // A snapshot keeps the entries of the subvolumes that its source held, without references.
    if (root.isSnapshot) return;
    for (const { target, name, directory } of this.entries.get(root.id) ?? []) {
      if (parents.get(target)?.includes(root.id)) continue;
      const lacks = "ROOT_REF and ROOT_BACKREF";
      // An older leaf that stands in for a lost one may name a subvolume that was deleted since.
      const cause = this.audit.damageIn(root.id).causeOf(directory);
      this.about(target, cause)("root-ref-incomplete", { name, parent: root.id, lacks });
    }
  }

  /** A deleted subvolume has no name, and an orphan item that tells the kernel to free it. */
  private checkDead(root: Root, isNamed: boolean): void {
    const report = this.about(root.id);
    if (isNamed || root.id === TreeId.FS) return report("root-refs", { found: 0, expected: 1 });
    const orphan = key(ObjectId.ORPHAN, KeyType.ORPHAN_ITEM, root.id);
    if (lookUp(this.audit.volume.rootTree, orphan).state === "absent") {
      report("root-orphan-missing", undefined);
    }
  }

  private checkDefault(): void {
    const { rootTree, superblock } = this.audit.volume;
    const name = { directory: ObjectId.ROOT_TREE_DIR, name: DEFAULT_SUBVOLUME_NAME };
    const item = lookUp(rootTree, entryKey(name));
    const links = item.state === "found" ? linksIn(item.value) : [];
    const entry = links.find((link) => isSameName(link, name));
    // Without an entry the kernel mounts the top-level subvolume, unless one was ever set.
    if (!entry && !superblock.hasIncompat(Incompat.DEFAULT_SUBVOL)) return;
    if (entry && this.subvolumes.get(entry.target)?.isDead === false) return;
    const cause = this.audit.causeIn(TreeId.ROOT, entry?.target ?? TreeId.ROOT);
    const found = entry ? String(entry.target) : "not named";
    this.audit.findings.under(cause)("default-subvolume", { found }, { tree: TreeId.ROOT });
  }

  /** The kernel goes through the UUID tree again unless the superblock says that it is current. */
  private checkUuidTree(): void {
    const { volume } = this.audit;
    const { uuidTreeGeneration, generation } = volume.superblock.fields;
    const tree = volume.tree(TreeId.UUID);
    if (!tree || uuidTreeGeneration !== generation) return;
    const report = this.audit.reportAbout(TreeId.UUID, TreeId.ROOT);
    for (const { id, isDead, fields } of this.subvolumes.values()) {
      if (isDead || id === TreeId.FS || fields.generationV2 !== fields.generation) continue;
      const uuids = [
        [KeyType.UUID_KEY_SUBVOL, "UUID", fields.uuid],
        [KeyType.UUID_KEY_RECEIVED_SUBVOL, "received UUID", fields.receivedUuid],
      ] as const;
      for (const [type, kind, uuid] of uuids) {
        if (!isZeros(uuid) && !mayListSubvolume(tree, type, uuid, id)) {
          report("uuid-missing", { kind }, { tree: id });
        }
      }
    }
  }

  private about(subvolume: number, cause?: Finding): Report {
    return (id, facts) => {
      const known = this.causes.get(subvolume) ?? this.audit.causeIn(TreeId.ROOT) ?? cause;
      const missing = this.subvolumes.has(subvolume) ? undefined : this.audit.causeIn(subvolume);
      const finding = this.audit.findings.add(
        problem(id, facts, { tree: subvolume }),
        missing ?? known,
      );
      this.causes.set(subvolume, finding);
    };
  }
}

function mayListSubvolume(tree: Tree, type: number, uuid: Uint8Array, id: number): boolean {
  const halves = viewOf(uuid);
  const entries = lookUp(
    tree,
    key(halves.getBigUint64(0, true), type, halves.getBigUint64(8, true)),
  );
  if (entries.state !== "found") return entries.state === "lost";
  const { view, at: start, end } = entries.value;
  for (let at = start; at < end; at += uuidEntry.byteLength) {
    if (uuidEntry.subvolume.get(view, at) === id) return true;
  }
  return false;
}
