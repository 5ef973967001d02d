/** bcache's backing devices, which wait for their caches. One cache may serve several. */
import { once } from "../../base/once.ts";
import { displayName } from "../../base/wording.ts";
import { problem } from "../../checker/catalogue.ts";
import { CacheSet } from "../bcache/cache-set.ts";
import { openBacking, openFlashVolume } from "../bcache/cached-device.ts";
import { cacheOf } from "../bcache/lost-superblock.ts";
import type { Backing, Cache } from "../bcache/superblock.ts";
import { isTwin } from "./arrays/trials.ts";
import { joined, type Candidate, type FilesystemCandidate } from "./discoveries.ts";
import { poolOf, type Pool } from "./pool.ts";

export interface GivenCache {
  readonly candidate: Candidate;
  /** Reads its journal on the first call. */
  readonly set: () => CacheSet;
  /** The UUIDs of the backing devices that have been opened with it. */
  readonly served: Set<string>;
}

export class Caches {
  private readonly backings = new Map<Backing, Candidate>();
  /** By the UUIDs of their sets. */
  private readonly caches = new Map<string, GivenCache>();
  /** Those whose flash volumes have not been taken. */
  private readonly unopened = new Set<GivenCache>();
  /** Those for which a cache without a superblock has been looked for. */
  private readonly asked = new Set<Backing>();
  /** The paths of the backing devices that have been opened without their caches. */
  private readonly uncached = new Set<string>();

  add(member: Backing | Cache, found: Candidate): void {
    const name = displayName(member.layer.source.name);
    const lost = member.isSound ? [] : [{ problem: problem("cache-superblock-lost", { name }) }];
    const candidate = { ...found, accidents: [...(found.accidents ?? []), ...lost] };
    if (member.role === "backing") this.backings.set(member, candidate);
    else if (!this.caches.has(member.setUuid)) {
      const cache = { candidate, set: once(() => new CacheSet(member)), served: new Set<string>() };
      this.caches.set(member.setUuid, cache);
      this.unopened.add(cache);
    }
  }

  /** Takes those of `strays` that are caches without a superblock, and gives them. */
  adopt(strays: readonly Candidate[]): Candidate[] {
    const adopted = [];
    for (const backing of this.backings.keys()) {
      if (this.asked.has(backing) || backing.state === "detached") continue;
      this.asked.add(backing);
      for (const stray of strays) {
        const cache = this.caches.has(backing.setUuid) ? undefined : cacheOf(backing, stray.device);
        if (!cache) continue;
        this.add(cache, stray);
        adopted.push(stray);
      }
    }
    return adopted;
  }

  /** A cache that is past recognition still has copies of superblocks, which a search finds. */
  cachedCopies(filesystems: readonly FilesystemCandidate[]): FilesystemCandidate[] {
    const own = filesystems.filter(({ sources }) =>
      sources.some((each) => this.uncached.has(each)),
    );
    const isSearched = ({ surroundings, isPartitioned }: Candidate): boolean =>
      !!surroundings && !surroundings.isChosen && !isPartitioned;
    return filesystems.filter(
      (each) => isSearched(each) && own.some((other) => other !== each && isTwin(each, other)),
    );
  }

  get lacksCache(): boolean {
    const backings = [...this.backings.keys()];
    return backings.some(({ state, setUuid }) => state === "dirty" && !this.caches.has(setUuid));
  }

  get given(): GivenCache[] {
    return [...this.caches.values()];
  }

  get waiting(): Candidate[] {
    return [...this.backings.values(), ...[...this.unopened].map(({ candidate }) => candidate)];
  }

  /** The backing devices that are not at hand, though a cache has dirty data for them. */
  orphans(): { set: CacheSet; uuid: string }[] {
    const waiting = [...this.backings.keys()].map(({ uuid }) => uuid);
    return this.given.flatMap((cache) => {
      const set = cache.set();
      return set.devices
        .filter(
          ({ uuid, ownSize }) => !ownSize && !cache.served.has(uuid) && !waiting.includes(uuid),
        )
        .filter(({ inode }) => set.dirtyExtents(inode).extents.length > 0)
        .map(({ uuid }) => ({ set, uuid }));
    });
  }

  copyTo(other: Caches): void {
    for (const [backing, candidate] of this.backings) other.backings.set(backing, candidate);
    for (const [uuid, cache] of this.caches) {
      other.caches.set(uuid, { ...cache, served: new Set() });
    }
  }

  take(onlyWhole: boolean): Pool | undefined {
    for (const [backing, candidate] of this.backings) {
      const cache = this.caches.get(backing.setUuid);
      if (onlyWhole && !cache && backing.state === "dirty") continue;
      this.backings.delete(backing);
      cache?.served.add(backing.uuid);
      if (!cache && backing.state !== "detached") this.uncached.add(candidate.sources[0]!);
      const members = joined(cache ? [candidate, cache.candidate] : [candidate]);
      return poolOf(members, () => [() => openBacking(backing, cache?.set)]);
    }
    for (const cache of this.unopened) {
      this.unopened.delete(cache);
      return poolOf(cache.candidate, () =>
        cache
          .set()
          .devices.filter(({ ownSize }) => ownSize !== undefined)
          .map((volume) => () => openFlashVolume(cache.set(), volume)),
      );
    }
    return undefined;
  }
}
