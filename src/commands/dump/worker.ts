import { serveJobs } from "../../base/worker-pool.ts";
import { printLeaves } from "./leaf-text.ts";

serveJobs(printLeaves);
