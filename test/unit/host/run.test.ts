import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { attempt, run } from '../../../lib/host/run.ts';

test('arguments reach the program as they are, whatever a shell would make of them', async () => {
  const word = fc.array(fc.constantFrom(...' \n\t*?;&|<>"\'\\`~é中', '$(echo x)', '$PATH', '{a,b}', '-n'));
  await fc.assert(
    fc.asyncProperty(
      fc.array(
        word.map((parts) => parts.join('')),
        { minLength: 1 },
      ),
      async (words) => {
        expect(await run('printf', ['<%s>', ...words])).toBe(words.map((it) => `<${it}>`).join(''));
      },
    ),
    { numRuns: 100 },
  );
  await expect(run('echo', ['a\0b'])).rejects.toThrow('null bytes');
});

test('programs that run together each get their own output, errors and status', async () => {
  const numbers = [0, 1, 2, 3, 4, 5];
  expect(
    await Promise.all(numbers.map((n) => attempt('sh', ['-c', `echo out${n}; echo err${n} >&2; exit ${n}`]))),
  ).toEqual(numbers.map((n) => ({ ok: n === 0, stdout: `out${n}`, stderr: `err${n}` })));
  expect((await run('seq', ['200000'])).split('\n')).toHaveLength(200_000);
});

test('a missing program is a failure that says so', async () => {
  expect(await attempt('no-such-program', [])).toMatchObject({ ok: false, stderr: 'it is not installed' });
});

test("the terminal's Ctrl-C does not reach a program, which has a process group of its own", async () => {
  const [pid, group] = (await run('sh', ['-c', 'echo $$ $(ps -o pgid= $$)'])).split(' ');
  expect(group).toBe(pid);
});

test('a program that hangs is ended together with the programs that it started', async () => {
  const folder = mkdtempSync(join(tmpdir(), 'wiretown-run-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const started = join(folder, 'started');
  vi.useFakeTimers({ toFake: ['setTimeout'] });
  onTestFinished(() => void vi.useRealTimers());
  const outcome = attempt('sh', ['-c', '{ touch "$0"; sleep 20; echo survived; } | cat', started]);
  await vi.waitUntil(() => existsSync(started), 10_000);
  vi.advanceTimersByTime(60_000);
  expect(await outcome).toEqual({ ok: false, stdout: '', stderr: 'it did not finish' });
});
