import { workerData } from "node:worker_threads";
import { serveJobs } from "../../base/worker-pool.ts";
import { loadChecksum } from "../../ondisk/checksum.ts";
import { compareSums, type SumsJob } from "./sector-sums.ts";

const checksum = (await loadChecksum(workerData as number))!;
serveJobs((job: SumsJob) => compareSums(checksum, job));
