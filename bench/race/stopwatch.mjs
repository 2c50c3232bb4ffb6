import { collectGarbage } from '../heap.mjs';

/** Nanoseconds that `work` takes. It pays for its own garbage, but not for that of the setup. */
export async function timeNs(work) {
  await collectGarbage();
  const start = process.hrtime.bigint();
  await work();
  return Number(process.hrtime.bigint() - start);
}
