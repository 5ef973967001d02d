import { workerData } from "node:worker_threads";
import { serveJobs } from "../../base/worker-pool.ts";
import { leafPrinter, type LeafSetting } from "./leaf-text.ts";

serveJobs(await leafPrinter(workerData as LeafSetting));
