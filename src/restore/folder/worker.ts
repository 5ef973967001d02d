import { serveJobs } from "../../base/worker-pool.ts";
import { writeFiles } from "./file-writer.ts";

serveJobs(writeFiles);
