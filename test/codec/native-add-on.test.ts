import { describe, expect, it } from 'vitest';
import { builtImport } from '../support/built.ts';
import { startScript } from '../support/process.ts';
import { volume } from '../support/volume.ts';

const prelude = `
  import assert from 'node:assert';
  import fc from 'fast-check';
  import { isNativeAccelerationEnabled } from 'msgpackr';
  import { messagePack } from ${builtImport('src/codec/message-pack.ts')};
  import { arbitraryValue } from ${builtImport('test/codec/arbitrary-value.ts')};
  import ${builtImport('test/support/seed.ts')};

  const survives = (value) =>
    assert.deepStrictEqual(messagePack.decode(messagePack.encode(value)), value);
  console.log(isNativeAccelerationEnabled);
`;

describe.each([true, false])("with msgpackr's native add-on enabled: %s", (isEnabled) => {
  const env = { ...process.env, MSGPACKR_NATIVE_ACCELERATION_DISABLED: String(!isEnabled) };
  const success = { code: 0, stdout: `${isEnabled}\n`, stderr: '' };
  const run = (source) => startScript(prelude + source, [], { env }).exited;

  it('brings back any accepted value', async () => {
    const result = await run(
      `fc.assert(fc.property(arbitraryValue, survives), { numRuns: ${volume(500, 3000)} })`,
    );
    expect(result).toMatchObject(success);
  });

  it('brings back long strings, as values and as keys', async () => {
    const result = await run(`
      for (const length of [15, 16, 31, 32, 63, 64, 65, 255, 256, 6001, 65535, 65536, ${volume(1e5, 1e6)}]) {
        for (const head of ['', '\\ufeff', '\\ud800']) {
          for (const filler of ['x', 'é', '€', '😀']) {
            const text = head + filler.repeat(length);
            survives(text);
            survives({ before: 'a', [text]: text, after: ['', 'b'] });
          }
        }
      }
    `);
    expect(result).toMatchObject(success);
  });
});
