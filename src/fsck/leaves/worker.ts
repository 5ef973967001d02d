import { workerData } from "node:worker_threads";
import { serveJobs } from "../../base/worker-pool.ts";
import { loadChecksum } from "../../ondisk/checksum.ts";
import { Superblock } from "../../ondisk/superblock.ts";
import { BatchChecker, type BatchSetup } from "./batch.ts";

const setup = workerData as BatchSetup;
const checksum = await loadChecksum(new Superblock(setup.superblock).fields.csumType);
serveJobs(new BatchChecker(setup, checksum!).check);
