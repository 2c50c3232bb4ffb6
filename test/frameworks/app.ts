import { execFile } from 'node:child_process';
import { cpSync, mkdirSync, writeFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { readJson, root } from '../package/manifest.ts';
import { env } from '../package/run.ts';
import { freePort, HOST, Server } from './server.ts';

const QUIET = { NEXT_TELEMETRY_DISABLED: '1', NUXT_TELEMETRY_DISABLED: '1', NO_COLOR: '1' };

/** A user's project, outside the checkout, with the packed package installed. */
export class App {
  /** Variables for every program that it runs from here on. */
  env;
  /** Every server that it has started. */
  servers = [];
  /** The hosts that it has installed, each with its version. */
  versions = [];
  directory;
  #tarball;

  /** `node` is the path of the Node that runs everything. */
  constructor(directory, { tarball, node }) {
    mkdirSync(directory);
    this.directory = directory;
    this.#tarball = tarball;
    this.env = { ...env, ...QUIET, PATH: dirname(node) + delimiter + env.PATH };
  }

  /** Adds the files of a folder in apps/, at the top or else in `folder`. */
  copy(name, folder = '.') {
    const source = join(root, 'test/frameworks/apps', name);
    cpSync(source, join(this.directory, folder), { recursive: true });
  }

  /** Adds `files`, an object from each one's path to its text. */
  write(files) {
    for (const [path, text] of Object.entries(files)) {
      mkdirSync(dirname(join(this.directory, path)), { recursive: true });
      writeFileSync(join(this.directory, path), text);
    }
  }

  /** Installs `hosts` and the package, with no flag that would forgive a conflict between them. */
  async install(hosts, manifest = {}) {
    this.write({ 'package.json': JSON.stringify({ private: true, ...manifest }) });
    const flags = ['--prefer-offline', '--no-audit', '--no-fund'];
    await this.run('npm', 'install', ...flags, this.#tarball, ...hosts);
    this.versions = hosts.map((host) => {
      const name = host.replace(/(?<=.)@.*/, '');
      return `${name} ${readJson(this.directory, 'node_modules', name, 'package.json').version}`;
    });
  }

  /** Runs a program to its end, and gives all that it printed. */
  async run(program, ...args) {
    const options = { cwd: this.directory, env: this.env, maxBuffer: Infinity };
    const { stdout, stderr } = await promisify(execFile)(program, args, options).catch((error) => {
      throw new Error(`${error.message}\n${error.stdout}`, { cause: error });
    });
    return stdout + stderr;
  }

  /** Starts a server, which finds its address in `HOST` and `PORT`, and waits until it prints `sign`. */
  async serve(sign, program, ...args) {
    const port = await freePort();
    const env = { ...this.env, HOST, PORT: String(port) };
    const server = new Server(program, args, { port, cwd: this.directory, env });
    this.servers.push(server);
    await server.printed(sign);
    return server;
  }

  /** Kills whichever servers still run. */
  async stop() {
    await Promise.all(this.servers.map((server) => server.kill()));
  }
}
