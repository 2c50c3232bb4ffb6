import { buildSource } from './build.ts';

/** Builds the source before the tests, and again before each rerun in watch mode. */
export default async function setup(project) {
  // Node reads these certificates as it starts, which can double its start. No test uses TLS.
  delete process.env.NODE_EXTRA_CA_CERTS;
  const removals = [await buildSource()];
  project.onTestsRerun(async () => void removals.push(await buildSource()));
  return () => removals.forEach((remove) => remove());
}
