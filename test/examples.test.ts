import { expect, test } from 'vitest';
import { startNode } from './support/process.ts';
import { oneIn } from './support/volume.ts';

test.each(
  oneIn(6, [
    [
      'download-proxy',
      /got (20000000(, )?){3} bytes\n206 bytes 15000003-15000007\/20000000: 34567\n.*origin: 1\n/,
    ],
    ['crash-and-recover', /stored 9999 entries.*9999 entries came back.*is undefined/s],
    ['codecs', /^Money \{ cents: 250.*token: 'secret'/s],
    [
      'slow-api',
      /20 callers.*: 1 request\n.*restart: 1 request\n.*503.*down: Ada\n.* \d\d are kept in \d\.\d MB/s,
    ],
    [
      'build-tool',
      /run: 20 compiled\n.*: 0 compiled\n.*edit: 1 compiled\n.*upgrade: 20 compiled\n/,
    ],
    ['polling', /pending.*ready.*outage: ready.*restart: ready.*stopped/s],
    ['custom-policy', /passes.*kept: logo, icon, font\n.*left slot 0 in the heap.*onDelete\(0\)/s],
    ['cluster', /4 workers counted 1000 requests and made 1 load/],
  ]),
)('examples/%s.mjs does what it says', async (name, output) => {
  const { code, stdout, stderr } = await startNode([`examples/${name}.mjs`]).exited;
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(stdout).toMatch(output);
});
