/** An error that names the seed at which `part` failed, and the command that runs only that seed. */
export function failure(part, seed, cause) {
  const command = `npm run torture -- --only ${part} --seed ${seed} --scale 0`;
  return new Error(`Seed ${seed} failed: ${cause.message}\nReproduce it with: ${command}`, {
    cause,
  });
}
