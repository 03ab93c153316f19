import { rmSync } from 'node:fs';

/** Runs inside the command. A step is an SQLite statement, a message to PostgreSQL, or the renaming that ends the writing of a file. */
function preload(require, planFile) {
  const fs = require('node:fs');
  let passed = 0;
  const watch = (object, method, describe) => {
    const original = object[method];
    const value = function (...args) {
      const plan = fs.existsSync(planFile) ? fs.readFileSync(planFile, 'utf8').split('\n') : [];
      if (plan[passed] && new RegExp(plan[passed]).test(describe(args)) && ++passed === plan.length)
        process.kill(process.pid, 'SIGKILL');
      return original.apply(this, args);
    };
    Object.defineProperty(object, method, { value, writable: true });
  };
  watch(fs, 'renameSync', ([, to]) => `rename ${to}`);
  watch(require('node:tls').TLSSocket.prototype, 'write', ([data]) => String(data));
  require('node:module').syncBuiltinESMExports();
  const { dlopen } = process;
  process.dlopen = (module, ...rest) => {
    dlopen(module, ...rest);
    const { DatabaseSync } = module.exports;
    if (!DatabaseSync) return;
    // The driver's own prototypes cannot be changed.
    module.exports.DatabaseSync = function (...args) {
      const database = new DatabaseSync(...args);
      const prepare = database.prepare.bind(database);
      const value = (text) => {
        const statement = prepare(text);
        for (const method of ['run', 'all']) watch(statement, method, () => text);
        return statement;
      };
      return Object.defineProperty(database, 'prepare', { value });
    };
    module.exports.DatabaseSync.prototype = DatabaseSync.prototype;
  };
}

/**
 * Call before `up`. Returns a function that takes patterns for steps, in order: a process of that server which has
 * passed the others gets SIGKILL just before the last. With no patterns, nothing is killed.
 */
export function killable(server) {
  const planFile = server.host.write('kill-plan', '');
  const shim = server.host.write('kill.cjs', `(${preload})(require, ${JSON.stringify(planFile)});`);
  server.env.NODE_OPTIONS = `${server.env.NODE_OPTIONS ?? ''} --require ${shim}`;
  return (...steps) =>
    steps.length > 0 ? server.host.write('kill-plan', steps.join('\n')) : rmSync(planFile, { force: true });
}
