/** The entry points of the threads, by the names that `workerScript` takes. */
export const WORKERS = {
  "dump-worker": "src/commands/dump/worker.ts",
  "check-worker": "src/fsck/leaves/worker.ts",
  "scrub-worker": "src/fsck/data/worker.ts",
  "browse-server": "src/browse/server/thread.ts",
  "restore-worker": "src/restore/folder/worker.ts",
};
