/** The library's calls. Each goes through the same functions as its command. */
import { bytesOf, toText } from "../base/byte-string.ts";
import { bufferOf, formatUuid } from "../base/bytes.ts";
import { summaryOf } from "../checker/catalogue.ts";
import type { SourceGuard } from "../devices/host/source-guard.ts";
import type { Entry } from "../files/namespace.ts";
import { STATUSES } from "../files/verdict.ts";
import { diagnose } from "../fsck/diagnose.ts";
import { Browser, isDirectory, shownPath } from "../inspect/browser.ts";
import { factsOf, withZeros } from "../inspect/file-facts.ts";
import { Inspection, LookupError } from "../inspect/inspection.ts";
import type { Views } from "../inspect/views.ts";
import { ALL_KEYS, KeyType, signed, TreeId, unsigned } from "../ondisk/key.ts";
import { itemFields } from "../print-tree/item-json.ts";
import { formatKeyType } from "../print-tree/key-text.ts";
import { globPattern } from "../restore/choice/patterns.ts";
import type { Outcome } from "../restore/destination.ts";
import { Tally } from "../restore/report.ts";
import { restoreToFolder } from "../restore/restore.ts";
import type { SalvagedVolume } from "../salvage/open-volume.ts";
import type { Calls } from "./calls.ts";
import { isCleanRestore, prepareRestore } from "./restoring.ts";
import type * as Public from "./api.ts";

type OptionsOf<Name extends "items" | "list" | "read"> = Parameters<Public.Filesystem[Name]>[1];

interface Opening {
  /** The devices that were given as paths. */
  readonly paths: readonly string[];
  readonly guard: SourceGuard;
  readonly close: () => void;
  readonly onNotice: Public.OpenOptions["onNotice"];
}

export class OpenFilesystem implements Public.Filesystem {
  readonly uuid: string;
  readonly label: string;
  readonly generation: bigint;
  readonly #volume: SalvagedVolume;
  readonly #calls: Calls;
  readonly #views: Views;
  #opening: Opening | undefined;

  constructor(views: Views, calls: Calls, opening: Opening) {
    const { volume } = views;
    const { fields, label } = volume.superblock;
    this.uuid = formatUuid(fields.fsid);
    this.label = bufferOf(label).toString();
    this.generation = fields.generation;
    this.#volume = volume;
    this.#calls = calls;
    this.#views = views;
    this.#opening = opening;
  }

  async trees(options: Public.ReadOptions = {}): Promise<bigint[]> {
    const ids = new Set([TreeId.ROOT, TreeId.CHUNK].map(unsigned));
    for await (const { key } of this.items(TreeId.ROOT, options)) {
      if (key.type === KeyType.ROOT_ITEM) ids.add(key.objectid);
    }
    return [...BigUint64Array.from(ids).sort()];
  }

  items(tree: bigint | number, options: OptionsOf<"items"> = {}): AsyncIterable<Public.Item> {
    const { first = ALL_KEYS.first, last = ALL_KEYS.last } = options;
    return this.#ask(options, "Reading items", function* (inspection) {
      const { volume, task } = inspection;
      const sizes = {
        sectorSize: volume.superblock.sectorSize,
        checksumSize: volume.checksum.size,
      };
      const found = volume.tree(signed(BigInt(tree)));
      if (!found) throw new LookupError(`there is no tree ${tree}`);
      for (const item of inspection.items(found, { first, last })) {
        const data = new Uint8Array(item.data());
        const fields = (): Record<string, unknown> => itemFields(item, sizes);
        yield { key: item.key(), type: formatKeyType(item.type), data, fields };
        task.advance(1);
      }
    });
  }

  async stat(path: Public.Path, options: Public.ReadOptions = {}): Promise<Public.FileInfo> {
    const found = [];
    const answer = this.#ask(options, "Finding a file", function* (inspection) {
      const browser = new Browser(inspection);
      const file = browser.resolve(path, { follow: false });
      yield infoOf(browser, file);
      browser.noteDamage(file);
    });
    for await (const info of answer) found.push(info);
    return found[0]!;
  }

  list(path: Public.Path, options: OptionsOf<"list"> = {}): AsyncIterable<Public.FileInfo> {
    return this.#ask(options, "Listing", function* (inspection) {
      const browser = new Browser(inspection);
      const folder = browser.resolve(path);
      if (!isDirectory(folder)) {
        throw new LookupError(`${shownPath(folder)} is not a folder`, "ENOTDIR");
      }
      for (const file of browser.list(folder, options.recursive ?? false)) {
        yield infoOf(browser, file);
        inspection.task.advance(1);
      }
    });
  }

  read(path: Public.Path, options: OptionsOf<"read"> = {}): AsyncIterable<Uint8Array> {
    return this.#ask(options, "Finding a file", function* (inspection) {
      const { namespace, task } = inspection;
      const browser = new Browser(inspection);
      const file = browser.resolveFile(path);
      const { start = 0, end: wanted = Infinity } = options;
      if (!Number.isSafeInteger(start) || start < 0 || !(wanted >= start) || wanted % 1 > 0) {
        throw new RangeError("start and end are whole numbers, and end is not before start");
      }
      const end = Math.max(Math.min(wanted, file.inode.size), start);
      task.begin("Reading", end - start);
      for (const bytes of withZeros(namespace.read(file, { start, end }), start, end)) {
        yield Buffer.from(bytes);
        task.advance(bytes.length);
      }
      browser.noteDamage(file);
    });
  }

  check(options: Public.TaskOptions & { verifyData?: boolean } = {}): Promise<Public.CheckResult> {
    return this.#calls.run(options, async (task) => {
      const diagnosis = await diagnose(this.#volume, { verifyData: options.verifyData }, task);
      const findings = [...diagnosis.accidents, ...diagnosis.findings].map(
        ({ problem, severity, files }) => ({
          id: problem.id,
          severity,
          summary: summaryOf(problem),
          paths: Array.from(files, (file) => diagnosis.paths.pathOf(file).toString()),
        }),
      );
      const { isClean: clean, isDataVerified: dataVerified, unchecked } = diagnosis;
      return { clean, findings, dataVerified, unchecked };
    });
  }

  restore(folder: string, options: Public.RestoreOptions = {}): Promise<Public.RestoreResult> {
    const guard = this.#opening?.guard;
    const result = this.#calls.run(options, async (task) => {
      guard?.willWrite(options.force ? [] : [{ what: "the destination", path: folder }]);
      const { snapshots, onlyDeleted, log, overwrite, onFile } = options;
      const deleted = options.deleted || onlyDeleted;
      const { paths: spare, onNotice: onWarning } = this.#opening!;
      const paths = options.paths?.map((path) => Buffer.from(path).toString("latin1"));
      const excludes = options.exclude?.map((glob) => globPattern(glob));
      const request = { paths, excludes, snapshots, deleted, onlyDeleted, log, onWarning };
      const plan = await prepareRestore(this.#volume, request, task);
      if (plan.misses[0]) throw new LookupError(`${toText(plan.misses[0].path)} matches nothing`);
      if (plan.noFile) onWarning?.("no file matches");
      const tally = new Tally();
      const onOutcome = (outcome: Outcome): void => {
        tally.add(outcome);
        onFile?.(restoredFileOf(outcome));
      };
      const folderOptions = { overwrite, spare, onOutcome, onWarning };
      const { report } = await restoreToFolder(plan, folder, folderOptions, task);
      const counts = STATUSES.map((status) => [status, tally.files[status].count]);
      return { clean: isCleanRestore(plan, tally), files: Object.fromEntries(counts), report };
    });
    return result.finally(() => guard?.willWrite([]));
  }

  close(): void {
    this.#calls.close();
    this.#opening?.close();
    this.#opening = undefined;
  }

  /** Damage is told of at the end, also if the caller stops early or nothing was found. */
  #ask<Value>(
    options: Public.ReadOptions,
    stage: string,
    answer: (inspection: Inspection) => Iterable<Value>,
  ): AsyncIterable<Value> {
    const views = this.#views;
    return this.#calls.stream(options, function* (task) {
      const inspection = new Inspection(views.volume, task, views);
      task.begin(stage, 0, "items");
      try {
        yield* answer(inspection);
      } finally {
        tellOf(inspection.damage, options);
      }
    });
  }
}

function tellOf(damage: ReadonlySet<string>, { onDamage, signal }: Public.ReadOptions): void {
  if (onDamage) return damage.forEach((message) => onDamage(message));
  if (damage.size === 0 || signal?.aborted) return;
  throw Object.assign(new Error([...damage].join("\n")), { code: "EIO" });
}

function infoOf(browser: Browser, file: Entry): Public.FileInfo {
  const facts = factsOf(browser, file);
  const { type, subvolume, inode, size, permissions, links, uid, gid, modified } = facts;
  return {
    path: facts.path.toString(),
    pathBytes: facts.path,
    ...{ type, subvolume, inode, size, permissions, links, uid, gid, modified },
    target: facts.target?.toString(),
  };
}

function restoredFileOf({ entry: { verdict }, path, losses }: Outcome): Public.RestoredFile {
  const pathBytes = bytesOf(path || ".");
  const { status, caveats } = verdict;
  return { path: pathBytes.toString(), pathBytes, status, findings: caveats, notSet: losses };
}
